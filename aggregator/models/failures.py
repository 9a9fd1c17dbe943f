from django.db import models

from feids.models import Portfolio
from feids.models.reach import reached_through


@reached_through(portfolio="portfolio")
class FailureRecord(models.Model):
    """What settled events have shown of how a portfolio's sites fail together."""

    portfolio = models.OneToOneField(Portfolio, models.CASCADE, primary_key=True, related_name="+")
    evidence = models.JSONField(help_text="A `planning.causes.Evidence`.")

    def __str__(self) -> str:
        return f"Failures in {self.portfolio}"
