from django.db import models

from feids.models.portfolio import Portfolio
from feids.models.reach import reached_through
from timeseries import clock


@reached_through(portfolio="portfolio")
class Outgoing(models.Model):
    """A message in the outbox. It waits while it has a `due_at`."""

    portfolio = models.ForeignKey(Portfolio, models.CASCADE, related_name="+")
    channel = models.CharField(max_length=30, help_text="Names the carrier.")
    lane = models.CharField(max_length=100, help_text="A failure holds up this lane alone.")
    receiver = models.CharField(
        max_length=8, blank=True, db_default="", help_text="Equal for lanes to one server."
    )
    payload = models.JSONField()
    created_at = models.DateTimeField(default=clock.now)
    expires_at = models.DateTimeField()
    due_at = models.DateTimeField(null=True)
    attempts = models.PositiveIntegerField(default=0)
    sent_at = models.DateTimeField(null=True)
    error = models.TextField(blank=True, help_text="Why the last attempt failed.")

    class Meta:
        ordering = ["id"]
        indexes = [
            models.Index(
                fields=["lane", "id"], condition=models.Q(due_at__isnull=False), name="outgoing_due"
            ),
            models.Index(fields=["expires_at"], name="outgoing_expiry"),
        ]

    def __str__(self) -> str:
        return f"Message {self.pk} by {self.channel}"
