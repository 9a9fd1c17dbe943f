from datetime import timedelta

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.utils.translation import gettext_lazy as _

from aggregator.models.event import Event
from dvn.models import VirtualNode
from feids.models.reach import reached_through


@reached_through(portfolio="event__portfolio")
class Incident(models.Model):
    """One line of an event's timeline: something went wrong, or was put right."""

    class Kind(models.TextChoices):
        SHORT = "short", _("Fell short")
        SILENT = "silent", _("Went silent")
        OPTED_OUT = "opted_out", _("Opted out")
        RECOVERED = "recovered", _("Recovered")
        STEPPED_IN = "stepped_in", _("Stepped in")
        TRIMMED = "trimmed", _("Trimmed")
        ASKED = "asked", _("Asked for help")
        AGREED = "agreed", _("Help agreed")
        WITHDRAWN = "withdrawn", _("Help withdrawn")
        SHORTFALL = "shortfall", _("Shortfall")
        REPAIRED = "repaired", _("Plan repaired")
        COVERED = "covered", _("Covered")

    event = models.ForeignKey(Event, models.CASCADE, related_name="incidents")
    node = models.ForeignKey(VirtualNode, models.PROTECT, null=True, related_name="+")
    kind = models.CharField(max_length=20, choices=Kind)
    at = models.DateTimeField()
    since = models.DateTimeField(null=True, help_text="When the failure that it answers began.")
    power_kw = models.FloatField(null=True)
    site_ids = ArrayField(models.BigIntegerField(), default=list)
    party = models.CharField(max_length=200, blank=True, help_text="The other node, or the peer.")

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"{self.get_kind_display()} at {self.at}"

    @property
    def took(self) -> timedelta | None:
        return self.at - self.since if self.since else None
