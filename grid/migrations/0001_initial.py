import django.db.models.deletion
from django.db import migrations, models

import timeseries.clock


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Network",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200)),
                (
                    "loads_include_sites",
                    models.BooleanField(
                        default=True,
                        help_text="Clear this if the file's loads leave out your sites, to have them added.",
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="LoadForecast",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("start", models.DateTimeField()),
                ("load_factor", models.FloatField(default=1)),
                ("generation_factor", models.FloatField(default=1)),
                (
                    "bus_load_kw",
                    models.JSONField(default=dict, help_text="Replaces the scaled load, by bus."),
                ),
                (
                    "network",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="forecasts",
                        to="grid.network",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(fields=("network", "start"), name="load_forecast_start")
                ],
            },
        ),
        migrations.CreateModel(
            name="NetworkVersion",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("number", models.PositiveIntegerField()),
                ("filename", models.CharField(max_length=255)),
                ("document", models.JSONField()),
                ("imported_at", models.DateTimeField(default=timeseries.clock.now)),
                (
                    "network",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="versions",
                        to="grid.network",
                    ),
                ),
            ],
            options={
                "ordering": ["-number"],
                "constraints": [
                    models.UniqueConstraint(
                        fields=("network", "number"), name="network_version_number"
                    )
                ],
            },
        ),
    ]
