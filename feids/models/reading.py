"""What sites report.

Only `feids.readings` writes these tables; docs/reference/methods/readings.md has the rules.
"""

from datetime import datetime
from enum import IntFlag

from django.db import models
from django.utils.translation import gettext_lazy as _

import feids.models.lookups  # noqa: F401 (registers `among`)
from feids.models.portfolio import Site, reached_through_site
from timeseries.intervals import MINUTE
from timeseries.quality import Quality


def _site_field(related_name: str) -> models.ForeignKey:
    # Sites are never deleted, and checking a constraint would cost more than COPY itself.
    return models.ForeignKey(
        Site, models.CASCADE, related_name=related_name, db_index=False, db_constraint=False
    )


class Source(models.IntegerChoices):
    GATEWAY = 1, _("Gateway")
    FILE = 2, _("File")


QUALITIES = [
    (Quality.MEASURED.value, _("Measured")),
    (Quality.ESTIMATED.value, _("Estimated")),
    (Quality.SUSPECT.value, _("Suspect")),
    (Quality.MISSING.value, _("Missing")),
]


class Mark(IntFlag):
    """What is known of a reading besides its sender's word. Together they give its quality."""

    REGISTER = 1  # It is the difference of two running totals.
    FROZEN = 2
    IMPOSSIBLE = 4
    ACCEPTED = 8
    UNSIGNED = 16  # Its file names no direction, and never shows feeding in.
    IMPORT = 32  # Its file gives no export.
    EXPORT = 64  # Its file gives no import. Only a `Flow` has this.
    UNPAIRED = 128  # It is import alone, and cannot stand for the net flow.


class Measurement(models.Model):
    """Mean power over `[start, start + minutes)`, and the energy in store at its end."""

    start = models.DateTimeField()
    minutes = models.PositiveSmallIntegerField()
    source = models.SmallIntegerField(choices=Source, default=Source.GATEWAY)
    power_kw = models.FloatField(help_text="Net, at the meter. Positive is consumption.")
    consumption_kw = models.FloatField(null=True)
    generation_kw = models.FloatField(null=True)
    stored_kwh = models.FloatField(null=True)
    received_at = models.DateTimeField(null=True)
    quality = models.SmallIntegerField(choices=QUALITIES, db_default=Quality.MEASURED.value)
    sent_quality = models.SmallIntegerField(choices=QUALITIES, db_default=Quality.MEASURED.value)
    marks = models.SmallIntegerField(db_default=0, help_text="The bits of `Mark`.")

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return f"{self.power_kw} kW at {self.start}"

    @property
    def end(self) -> datetime:
        return self.start + self.minutes * MINUTE


@reached_through_site
class Reading(Measurement):
    """A site's readings never overlap. The table has a partition for each month."""

    pk = models.CompositePrimaryKey("site_id", "start")
    site = _site_field("readings")

    class Meta:
        indexes = [
            models.Index(
                fields=["site", "start"],
                condition=models.Q(quality=Quality.SUSPECT.value),
                name="reading_suspect",
            )
        ]


@reached_through_site
class Correction(Measurement):
    """A reading that gave way to a later or a better one, wholly or in part."""

    site = _site_field("corrections")
    new_power_kw = models.FloatField(help_text="The mean over the part that was replaced.")
    corrected_at = models.DateTimeField()
    corrected_by = models.TextField(blank=True)

    class Meta:
        ordering = ["-id"]
        indexes = [models.Index(fields=["site", "start"], name="correction_site_start")]


@reached_through_site
class Flow(Measurement):
    """Import, or export with a negative power, from a file that gave only that one."""

    site = _site_field("flows")

    class Meta:
        indexes = [models.Index(fields=["site", "start"], name="flow_site_start")]


@reached_through_site
class FeedIn(models.Model):
    """What is known of a site's feeding in. One that cannot do so needs no row."""

    site = models.OneToOneField(
        Site, models.CASCADE, primary_key=True, related_name="+", db_constraint=False
    )
    has_exported = models.BooleanField(default=False)
    is_applied = models.BooleanField(help_text="Whether its readings of import alone are held.")

    def __str__(self) -> str:
        return f"Feeding in at {self.pk}"


@reached_through_site
class Rollup(models.Model):
    """A site's quarter hours, six hours to a row. `feids.readings.rollups` has the format."""

    pk = models.CompositePrimaryKey("site_id", "start")
    site = _site_field("rollups")
    start = models.DateTimeField()
    power_kw = models.BinaryField(null=True)
    consumption_kw = models.BinaryField(null=True)
    generation_kw = models.BinaryField(null=True)
    unproven_kw = models.BinaryField(null=True)

    def __str__(self) -> str:
        return f"Six hours from {self.start}"


@reached_through_site
class Peak(models.Model):
    """The most that a site has really drawn or fed in. Small sites need none."""

    site = models.OneToOneField(
        Site, models.CASCADE, primary_key=True, related_name="peak", db_constraint=False
    )
    peak_kw = models.FloatField()
    is_firm = models.BooleanField(help_text="Whether enough readings bear it out.")
    # The site's ratings when its readings were judged, with 0 for unknown; null until they are.
    contracted_kw = models.FloatField(null=True)
    installed_kw = models.FloatField(null=True)

    class Meta:
        indexes = [
            models.Index(fields=["site"], condition=models.Q(is_firm=False), name="peak_not_firm")
        ]

    def __str__(self) -> str:
        return f"Up to {self.peak_kw} kW"


@reached_through_site
class GatewayForecast(models.Model):
    """What a gateway expects of one quarter hour. No figure is ever negative."""

    pk = models.CompositePrimaryKey("site_id", "start")
    site = _site_field("gateway_forecasts")
    start = models.DateTimeField()
    issued_at = models.DateTimeField()
    load_kw = models.FloatField(null=True, help_text="Consumption, before any generation.")
    generation_kw = models.FloatField(null=True)
    up_kw = models.FloatField(null=True, help_text="How far net consumption could rise.")
    down_kw = models.FloatField(null=True, help_text="How far net consumption could fall.")
    up_kwh = models.FloatField(null=True, help_text="The most energy that a rise could take in.")
    down_kwh = models.FloatField(null=True, help_text="The most energy that a fall could give.")

    def __str__(self) -> str:
        return f"Forecast for {self.start}"
