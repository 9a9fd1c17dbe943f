from django.db import models

from feids.models import Portfolio
from feids.models.reach import reached_through
from timeseries import clock


@reached_through(portfolio="portfolio")
class ClosedMonth(models.Model):
    """From now on PostgreSQL refuses any line for this month or an earlier one."""

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="closed_months")
    month = models.DateField(help_text="Its first day.")
    closed_at = models.DateTimeField(default=clock.now)
    closed_by = models.CharField(max_length=150, blank=True)
    entry_seq = models.BigIntegerField(
        null=True, help_text="Null for a month that an earlier version closed by the calendar."
    )

    class Meta:
        ordering = ["-month"]
        constraints = [models.UniqueConstraint(fields=["portfolio", "month"], name="closed_once")]

    def __str__(self) -> str:
        return f"{self.month:%Y-%m}"

    @property
    def has_documents(self) -> bool:
        """One that the calendar closed was billed and paid outside Gridtender."""
        return self.entry_seq is not None
