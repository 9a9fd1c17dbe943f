from datetime import timedelta

from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.models.portfolio import Site, reached_through_site
from timeseries import clock
from timeseries.intervals import MINUTE, Interval

# An agent reports every five minutes.
SILENT_AFTER = timedelta(minutes=15)


class AssetKind(models.TextChoices):
    HEATING = "heating", _("Heating")
    BOILER = "boiler", _("Water boiler")
    BATTERY = "battery", _("Battery")
    EV = "ev", _("Electric vehicle")


class Fault(models.TextChoices):
    STALE = "stale", _("Its sensor is silent")
    UNSAFE = "unsafe", _("Outside its safe limits")
    UNAVAILABLE = "unavailable", _("Not available")


@reached_through_site
class AgentStatus(models.Model):
    """An agent's latest report. Every series in it has a value for each step from `start`."""

    class Operation(models.TextChoices):
        PLANNED = "planned", _("Following its plan")
        NO_CONTACT = "no_contact", _("Normal operation: contact was lost")
        NO_METER = "no_meter", _("Normal operation: the meter is silent")

    site = models.OneToOneField(Site, models.CASCADE, primary_key=True, related_name="agent_status")
    received_at = models.DateTimeField()
    operation = models.CharField(max_length=20, choices=Operation)
    is_simulated = models.BooleanField()
    ceiling_kw = models.FloatField(null=True)
    bad_messages = models.PositiveIntegerField()
    start = models.DateTimeField()
    minutes = models.PositiveSmallIntegerField()
    vectors = models.JSONField()
    assets = models.JSONField()

    class Meta:
        verbose_name_plural = "agent statuses"

    def __str__(self) -> str:
        return f"Status of the agent of site {self.pk}"

    @property
    def steps(self) -> list[Interval]:
        length = self.minutes * MINUTE
        starts = (self.start + n * length for n in range(len(self.vectors[0]["baseline_kw"])))
        return [Interval(start, start + length) for start in starts]

    @property
    def is_silent(self) -> bool:
        return clock.now() - self.received_at > SILENT_AFTER
