from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from feids.models import Portfolio
from feids.models.reach import reached_through


@reached_through(portfolio="portfolio")
class Proposal(models.Model):
    """A way to divide a portfolio into DVNs, with the clusters that it rests on."""

    class State(models.TextChoices):
        WAITING = "waiting", _("Being worked out")
        FAILED = "failed", _("Failed")
        READY = "ready", _("Ready")
        APPLYING = "applying", _("Waiting for events to end")
        APPLIED = "completed", _("Applied")
        SUPERSEDED = "superseded", _("Superseded")

    portfolio = models.ForeignKey(Portfolio, models.CASCADE, related_name="proposals")
    state = models.CharField(max_length=20, choices=State, default=State.WAITING)
    asked_at = models.DateTimeField()
    least_sites = models.PositiveIntegerField()
    most_sites = models.PositiveIntegerField()
    error = models.TextField(blank=True)
    clusters = models.JSONField(default=list, help_text="Each with its sites' ids and its moments.")
    outliers = models.JSONField(default=list, help_text="Ids of the sites that are like no other.")
    nodes = models.JSONField(default=list, help_text="Each with its name, section and sites' ids.")
    applied_at = models.DateTimeField(null=True)
    applied_by = models.CharField(max_length=150, blank=True)
    held_back = models.JSONField(default=list, help_text="Ids of the sites that have yet to move.")

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return _("Proposal %s") % self.pk

    def get_absolute_url(self) -> str:
        return reverse("proposal", args=[self.pk])
