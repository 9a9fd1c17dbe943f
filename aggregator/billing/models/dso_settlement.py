from django.db import models

from aggregator.models import Dso
from feids.models.reach import reached_through
from timeseries import clock


@reached_through(portfolio="dso__portfolio")
class DsoSettlement(models.Model):
    """What a DSO itself says that it owes for a month. It changes no money of ours."""

    dso = models.ForeignKey(Dso, models.CASCADE, related_name="own_settlements")
    month = models.DateField()
    filename = models.CharField(max_length=255)
    uploaded_at = models.DateTimeField(default=clock.now)
    items = models.JSONField(help_text="By the DSO's reference, the amount and the kWh if given.")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["dso", "month"], name="dso_settlement_month")
        ]

    def __str__(self) -> str:
        return self.filename
