from django.db import models

from dvn.models.nodes import VirtualNode
from feids.fields import ScheduleField
from feids.models import Portfolio
from feids.models.reach import reached_through
from timeseries.schedule import Schedule


@reached_through(portfolio="node__portfolio")
class Watch(models.Model):
    """What a node holds in mind while it sees one event through. The event's lock guards it."""

    node = models.ForeignKey(VirtualNode, models.PROTECT, related_name="watches")
    event_id = models.UUIDField()
    order = ScheduleField(help_text="Its share of the plan at the point, any margin included.")
    firm = ScheduleField(help_text="Its share of what the buyer is owed.")
    pooled = ScheduleField(default=Schedule, help_text="The part of its order that a pool gives.")
    outlook = models.JSONField(help_text="Its sites' baselines and corrected forecasts.")
    prepared_at = models.DateTimeField()
    conduct = models.JSONField(default=dict, help_text="Of each site that is failing, by its id.")
    uncovered = ScheduleField(default=Schedule, help_text="What it has found no cover for.")

    class Meta:
        ordering = ["node_id"]
        constraints = [models.UniqueConstraint(fields=["event_id", "node"], name="watch_once")]

    def __str__(self) -> str:
        return f"Watch of {self.node}"


@reached_through(portfolio="portfolio")
class Negotiator(models.Model):
    """The stored state of one party to the negotiation about one event."""

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="+")
    topic = models.UUIDField(help_text="The event's id, here or at a peer.")
    name = models.CharField(max_length=100)
    state = models.JSONField(default=dict)
    due_at = models.DateTimeField(null=True, help_text="Its next deadline.")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["topic", "name"], name="negotiator_once")]
        indexes = [
            models.Index(
                fields=["due_at"], condition=models.Q(due_at__isnull=False), name="negotiator_due"
            )
        ]

    def __str__(self) -> str:
        return self.name


@reached_through(portfolio="node__portfolio")
class Trust(models.Model):
    """One node's own view of another party: how much of what it agreed to, it then gave."""

    node = models.ForeignKey(VirtualNode, models.CASCADE, related_name="trusts")
    party = models.CharField(max_length=100)
    agreed = models.FloatField(default=0)
    kept = models.FloatField(default=0)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["node", "party"], name="trust_once")]

    def __str__(self) -> str:
        return f"Trust of {self.node} in {self.party}"
