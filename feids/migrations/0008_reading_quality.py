import django.db.models.deletion
from django.db import migrations, models

# A peak without ratings has its site's readings judged, as soon as the tables are up to date.
TO_BE_JUDGED = """
    INSERT INTO feids_peak (site_id, peak_kw, is_firm)
    SELECT DISTINCT site_id, 0, false FROM feids_reading WHERE abs(power_kw) > 10
"""


class Migration(migrations.Migration):
    dependencies = [
        ("feids", "0007_outages"),
    ]

    operations = [
        migrations.CreateModel(
            name="Peak",
            fields=[
                (
                    "site",
                    models.OneToOneField(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="peak",
                        serialize=False,
                        to="feids.site",
                    ),
                ),
                ("peak_kw", models.FloatField()),
                ("is_firm", models.BooleanField(help_text="Whether enough readings bear it out.")),
                ("contracted_kw", models.FloatField(null=True)),
                ("installed_kw", models.FloatField(null=True)),
            ],
        ),
        migrations.AddField(
            model_name="correction",
            name="marks",
            field=models.SmallIntegerField(db_default=0, help_text="The bits of `Mark`."),
        ),
        migrations.AddField(
            model_name="correction",
            name="quality",
            field=models.SmallIntegerField(
                choices=[(0, "Measured"), (1, "Estimated"), (2, "Suspect"), (3, "Missing")],
                db_default=0,
            ),
        ),
        migrations.AddField(
            model_name="correction",
            name="sent_quality",
            field=models.SmallIntegerField(
                choices=[(0, "Measured"), (1, "Estimated"), (2, "Suspect"), (3, "Missing")],
                db_default=0,
            ),
        ),
        migrations.AddField(
            model_name="flag",
            name="reason",
            field=models.CharField(
                blank=True,
                choices=[
                    ("impossible", "More than the site can draw"),
                    ("frozen", "The register froze, and caught up"),
                    ("meter", "The meter showed a fault"),
                ],
                db_default="",
                help_text="Of suspect readings.",
                max_length=10,
            ),
        ),
        migrations.AddField(
            model_name="reading",
            name="marks",
            field=models.SmallIntegerField(db_default=0, help_text="The bits of `Mark`."),
        ),
        migrations.AddField(
            model_name="reading",
            name="quality",
            field=models.SmallIntegerField(
                choices=[(0, "Measured"), (1, "Estimated"), (2, "Suspect"), (3, "Missing")],
                db_default=0,
            ),
        ),
        migrations.AddField(
            model_name="reading",
            name="sent_quality",
            field=models.SmallIntegerField(
                choices=[(0, "Measured"), (1, "Estimated"), (2, "Suspect"), (3, "Missing")],
                db_default=0,
            ),
        ),
        migrations.AddField(
            model_name="rollup",
            name="unproven_kw",
            field=models.BinaryField(null=True),
        ),
        migrations.AlterField(
            model_name="flag",
            name="kind",
            field=models.CharField(
                choices=[
                    ("silent", "Silent gateway"),
                    ("gap", "Gap"),
                    ("spike", "Spike"),
                    ("stuck", "Stuck meter"),
                    ("suspect", "Suspect"),
                ],
                max_length=10,
            ),
        ),
        migrations.AlterField(
            model_name="flag",
            name="power_kw",
            field=models.FloatField(
                help_text="The farthest from zero, if it has values.", null=True
            ),
        ),
        migrations.AddIndex(
            model_name="reading",
            index=models.Index(
                condition=models.Q(("quality", 2)), fields=["site", "start"], name="reading_suspect"
            ),
        ),
        migrations.AddIndex(
            model_name="peak",
            index=models.Index(
                condition=models.Q(("is_firm", False)), fields=["site"], name="peak_not_firm"
            ),
        ),
        migrations.RunSQL(TO_BE_JUDGED, migrations.RunSQL.noop),
    ]
