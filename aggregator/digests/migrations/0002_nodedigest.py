import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("digests", "0001_initial"), ("dvn", "0002_initial")]

    operations = [
        migrations.CreateModel(
            name="NodeDigest",
            fields=[
                (
                    "node",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="dvn.virtualnode",
                    ),
                ),
                ("start", models.DateTimeField(help_text="Of yesterday.")),
                (
                    "taken_at",
                    models.DateTimeField(help_text="The start of that quarter of an hour."),
                ),
                (
                    "packed_kw",
                    models.BinaryField(help_text="Each of the `Sums`, as little-endian float32."),
                ),
            ],
        ),
    ]
