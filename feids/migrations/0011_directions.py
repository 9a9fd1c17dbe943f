import django.db.models.deletion
from django.db import migrations, models

# No stored reading is marked as import alone, so there is nothing to apply this to.
HAVE_EXPORTED = """
    INSERT INTO feids_feedin (site_id, has_exported, is_applied)
    SELECT DISTINCT site_id, true, true FROM feids_reading WHERE power_kw < -0.05 AND quality < 2
"""


class Migration(migrations.Migration):
    dependencies = [
        ("feids", "0010_holiday_regions"),
    ]

    operations = [
        migrations.CreateModel(
            name="FeedIn",
            fields=[
                (
                    "site",
                    models.OneToOneField(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="feids.site",
                    ),
                ),
                ("has_exported", models.BooleanField(default=False)),
                (
                    "is_applied",
                    models.BooleanField(help_text="Whether its readings of import alone are held."),
                ),
            ],
        ),
        migrations.AlterField(
            model_name="flag",
            name="reason",
            field=models.CharField(
                blank=True,
                choices=[
                    ("impossible", "More than the site can draw"),
                    ("frozen", "The register froze, and caught up"),
                    ("meter", "The meter showed a fault"),
                    ("unpaired", "Import that waits for its export"),
                ],
                db_default="",
                help_text="Of suspect readings.",
                max_length=10,
            ),
        ),
        migrations.CreateModel(
            name="Flow",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("start", models.DateTimeField()),
                ("minutes", models.PositiveSmallIntegerField()),
                (
                    "source",
                    models.SmallIntegerField(choices=[(1, "Gateway"), (2, "File")], default=1),
                ),
                (
                    "power_kw",
                    models.FloatField(help_text="Net, at the meter. Positive is consumption."),
                ),
                ("consumption_kw", models.FloatField(null=True)),
                ("generation_kw", models.FloatField(null=True)),
                ("stored_kwh", models.FloatField(null=True)),
                ("received_at", models.DateTimeField(null=True)),
                (
                    "quality",
                    models.SmallIntegerField(
                        choices=[(0, "Measured"), (1, "Estimated"), (2, "Suspect"), (3, "Missing")],
                        db_default=0,
                    ),
                ),
                (
                    "sent_quality",
                    models.SmallIntegerField(
                        choices=[(0, "Measured"), (1, "Estimated"), (2, "Suspect"), (3, "Missing")],
                        db_default=0,
                    ),
                ),
                ("marks", models.SmallIntegerField(db_default=0, help_text="The bits of `Mark`.")),
                (
                    "site",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="flows",
                        to="feids.site",
                    ),
                ),
            ],
            options={
                "indexes": [models.Index(fields=["site", "start"], name="flow_site_start")],
            },
        ),
        migrations.RunSQL(HAVE_EXPORTED, migrations.RunSQL.noop),
    ]
