from django.contrib.postgres.fields import ArrayField
from django.db import models

from feids.models.portfolio import Site, reached_through_site


@reached_through_site
class LearnedMetering(models.Model):
    """What a site's deliveries of readings have shown. Read it through `metering_of`."""

    site = models.OneToOneField(
        Site, models.CASCADE, primary_key=True, related_name="+", db_constraint=False
    )
    minutes = models.PositiveSmallIntegerField()
    delay_minutes = models.PositiveIntegerField(null=True, help_text="Null until it has shown.")
    waits_minutes = ArrayField(
        models.PositiveIntegerField(),
        help_text="How long the oldest reading in each of the last deliveries had waited.",
    )
    reported_until = models.DateTimeField(help_text="The end of the newest reading looked at.")
    received_at = models.DateTimeField(help_text="When that reading came.")

    def __str__(self) -> str:
        return f"Metering of {self.site}"
