from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.urls import reverse

from aggregator.models.dso import DsoContract
from aggregator.models.event import Event, StoredPlan
from feids.models.reach import reached_through
from timeseries import clock


@reached_through(portfolio="event__portfolio")
class Replan(models.Model):
    """An operator's wish for another plan. A what-if only shows it; otherwise it is adopted."""

    event = models.ForeignKey(Event, models.CASCADE, related_name="replans")
    asked_by = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+"
    )
    asked_at = models.DateTimeField(default=clock.now)
    is_what_if = models.BooleanField()
    excluded_sites = ArrayField(models.BigIntegerField(), default=list)
    pinned_sites = ArrayField(models.BigIntegerField(), default=list)
    policy = models.CharField(max_length=20, choices=DsoContract.Policy, blank=True)
    confidence = models.FloatField(null=True)
    accepts_loss = models.BooleanField(default=False)
    volume_factor = models.FloatField(default=1, help_text="Only a what-if may change the volume.")

    done_at = models.DateTimeField(null=True)
    plan = models.ForeignKey(StoredPlan, models.CASCADE, null=True, related_name="+")
    refusal = models.TextField(blank=True)

    class Meta:
        ordering = ["-id"]
        indexes = [
            models.Index(fields=["id"], condition=models.Q(done_at=None), name="replan_waiting")
        ]

    def __str__(self) -> str:
        return f"Re-plan {self.pk}"

    def get_absolute_url(self) -> str:
        return reverse("replan", args=[self.pk])
