from datetime import datetime

from django.db import models
from django.utils.translation import gettext_lazy as _

from aggregator.models.dso import CongestionPoint
from aggregator.models.event import Event, StoredPlan
from feids.fields import ScheduleField
from feids.models.reach import reached_through
from timeseries import clock


@reached_through(portfolio="event__portfolio", dso="event__dso")
class Amendment(models.Model):
    """New terms for a scheduled event, which need an operator. The old plan stands meanwhile."""

    class Status(models.TextChoices):
        AWAITING_APPROVAL = "awaiting_approval", _("Awaiting approval")
        REFUSED = "refused", _("Refused")

    event = models.OneToOneField(Event, models.CASCADE, primary_key=True, related_name="amendment")
    point = models.ForeignKey(CongestionPoint, models.PROTECT, related_name="+")
    requested = ScheduleField()
    is_limit = models.BooleanField()
    plan = models.ForeignKey(StoredPlan, models.CASCADE, related_name="+")
    refusal = models.TextField(blank=True)

    def __str__(self) -> str:
        return f"Amendment of {self.event}"

    @property
    def start(self) -> datetime:
        return self.requested.span.start

    @property
    def end(self) -> datetime:
        return self.requested.span.end

    @property
    def deadline(self) -> datetime:
        return min(self.start, self.event.start)

    @property
    def is_waiting(self) -> bool:
        is_scheduled = self.event.status == Event.Status.SCHEDULED
        return is_scheduled and not self.refusal and clock.now() < self.deadline

    @property
    def status(self) -> str:
        return self.Status.AWAITING_APPROVAL if self.is_waiting else self.Status.REFUSED

    @property
    def reason(self) -> str:
        lapsed = "The aggregator did not approve the amendment in time."
        return "" if self.is_waiting else self.refusal or lapsed
