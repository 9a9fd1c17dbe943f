from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Job",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("weather", "Fetch the weather"),
                            ("day_ahead", "Forecast today and tomorrow"),
                            ("two_hours", "Forecast two hours ahead"),
                            ("regroup", "Work on DVN proposals"),
                            ("fit", "Fit and try new models"),
                            ("drift", "Move drifted sites"),
                        ],
                        max_length=20,
                    ),
                ),
                ("enabled", models.BooleanField(default=True)),
                (
                    "due_at",
                    models.DateTimeField(
                        help_text="Moves on only once a run has ended.", null=True
                    ),
                ),
                ("finished_at", models.DateTimeField(null=True)),
                ("seconds", models.FloatField(null=True)),
                ("report", models.TextField(blank=True)),
                ("failed", models.BooleanField(default=False)),
            ],
        ),
    ]
