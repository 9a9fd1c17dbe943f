from functools import cached_property

from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.models import CongestionPoint
from feids.models import Portfolio, Site
from feids.models.reach import reached_through
from gridtender.simulation.rehearsal.script import Script


@reached_through(portfolio="portfolio")
class RehearsalRun(models.Model):
    """Its texts know a site only by its pseudonym. What it found of each is a `RehearsedSite`."""

    class Status(models.TextChoices):
        WAITING = "waiting", _("Waiting")
        ACTIVE = "active", _("Running")
        COMPLETED = "completed", _("Completed")
        FAILED = "failed", _("Failed")
        CANCELLED = "cancelled", _("Cancelled")

    BUSY = (Status.WAITING, Status.ACTIVE)

    portfolio = models.ForeignKey(Portfolio, models.CASCADE, related_name="rehearsals")
    point = models.ForeignKey(CongestionPoint, models.PROTECT, null=True, related_name="+")
    left_out = models.ManyToManyField(Site, related_name="+")
    last_day = models.DateField(null=True, help_text="Null is where the readings end.")
    terms = models.JSONField(help_text="A `Script`.")
    asked_at = models.DateTimeField()
    status = models.CharField(max_length=20, choices=Status, default=Status.WAITING)
    attempts = models.PositiveSmallIntegerField(default=0)
    progress = models.FloatField(default=0)
    problem = models.TextField(blank=True)
    summary = models.JSONField(null=True)
    result = models.JSONField(null=True, help_text="A `Rehearsal`, without its sites.")

    class Meta:
        ordering = ["-pk"]
        verbose_name = "rehearsal"

    def __str__(self) -> str:
        return f"Rehearsal {self.pk}"

    def get_absolute_url(self) -> str:
        return reverse("rehearsal", args=[self.pk])

    @cached_property
    def script(self) -> Script:
        return Script.from_json(self.terms)

    @property
    def is_busy(self) -> bool:
        return self.status in self.BUSY


@reached_through(portfolio="run__portfolio")
class RehearsedSite(models.Model):
    """A row of its own, so that a customer's export holds it and their erasure deletes it."""

    run = models.ForeignKey(RehearsalRun, models.CASCADE, related_name="sites")
    site = models.ForeignKey(Site, models.CASCADE, related_name="+")
    result = models.JSONField(help_text="A `SiteResult`, without its name.")
    placebo_result = models.JSONField(null=True)

    def __str__(self) -> str:
        return f"{self.site} in {self.run}"
