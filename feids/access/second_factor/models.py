from django.db import models

from feids.models import Portfolio
from feids.models.reach import reached_through


@reached_through(portfolio="portfolio")
class Requirement(models.Model):
    """Everyone with a role over this portfolio must sign in with a second factor."""

    portfolio = models.OneToOneField(
        Portfolio, models.CASCADE, primary_key=True, related_name="second_factor_requirement"
    )

    def __str__(self) -> str:
        return f"Second factor in {self.portfolio}"
