from django.db import migrations, models

KEEP_TOTAL = """
    UPDATE openadr2_meter
    SET last_totals = jsonb_build_array(
        jsonb_build_array(date_part('epoch', register_at), register_kwh, 0)
    )
    WHERE register_at IS NOT NULL AND register_kwh IS NOT NULL;
    SET CONSTRAINTS ALL IMMEDIATE;
"""


class Migration(migrations.Migration):
    dependencies = [("openadr2", "0001_initial")]
    operations = [
        migrations.AddField("meter", "is_estimated", models.BooleanField(default=False)),
        migrations.AddField(
            "meter",
            "last_totals",
            models.JSONField(
                default=list, help_text="Of a register: each with its Unix time, kWh and quality."
            ),
        ),
        migrations.RunSQL(KEEP_TOTAL, migrations.RunSQL.noop),
        migrations.RemoveField("meter", "register_at"),
        migrations.RemoveField("meter", "register_kwh"),
    ]
