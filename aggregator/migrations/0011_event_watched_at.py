from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("aggregator", "0010_stored_terms"),
    ]

    operations = [
        migrations.AddField(
            model_name="event",
            name="watched_at",
            field=models.DateTimeField(
                help_text="Its last round of monitoring, or else its dispatch.", null=True
            ),
        ),
    ]
