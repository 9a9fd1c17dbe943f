from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.models import Portfolio
from feids.models.reach import reached_through


@reached_through(portfolio="portfolio")
class Job(models.Model):
    """Recurring work for one portfolio. However many runs were missed, one is due."""

    class Kind(models.TextChoices):
        """In the order in which they run when several are due."""

        WEATHER = "weather", _("Fetch the weather")
        DAY_AHEAD = "day_ahead", _("Forecast today and tomorrow")
        TWO_HOURS = "two_hours", _("Forecast two hours ahead")
        REGROUP = "regroup", _("Work on DVN proposals")
        FIT = "fit", _("Fit and try new models")
        DRIFT = "drift", _("Move drifted sites")

    portfolio = models.ForeignKey(Portfolio, models.CASCADE, related_name="jobs")
    kind = models.CharField(max_length=20, choices=Kind)
    enabled = models.BooleanField(default=True)
    due_at = models.DateTimeField(null=True, help_text="Moves on only once a run has ended.")
    finished_at = models.DateTimeField(null=True)
    seconds = models.FloatField(null=True)
    report = models.TextField(blank=True)
    failed = models.BooleanField(default=False)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["portfolio", "kind"], name="one_job_a_kind")]

    def __str__(self) -> str:
        return self.get_kind_display()
