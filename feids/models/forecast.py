"""The platform's own forecasts, and the models behind them. See docs/forecasting.md."""

import numpy as np
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.models.asset import Asset
from feids.models.portfolio import Portfolio, Site, reached_through_site
from feids.models.reach import reached_through

QUANTITIES = ("p10_kw", "p50_kw", "p90_kw", "generation_kw")
_STORED_AS = "<f4"


class Horizon(models.TextChoices):
    DAY_AHEAD = "day_ahead", _("Day ahead")
    TWO_HOURS = "two_hours", _("Two hours ahead")


class Forecast(models.Model):
    """One issue for one series. It knew no reading from `start` on, and never changes."""

    horizon = models.CharField(max_length=10, choices=Horizon)
    issued_at = models.DateTimeField()
    start = models.DateTimeField()
    end = models.DateTimeField()
    packed_kw = models.BinaryField(help_text="QUANTITIES × quarter hours, little-endian float32.")
    fallbacks = ArrayField(models.TextField(), default=list)

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return f"Forecast issued at {self.issued_at}"

    @staticmethod
    def pack(values_kw: np.ndarray) -> bytes:
        return values_kw.astype(_STORED_AS).tobytes()

    @staticmethod
    def unpack(packed_kw: bytes) -> np.ndarray:
        return np.frombuffer(packed_kw, _STORED_AS).reshape(len(QUANTITIES), -1)


@reached_through_site
class SiteForecast(Forecast):
    pk = models.CompositePrimaryKey("site_id", "end", "horizon", "issued_at")
    site = models.ForeignKey(Site, models.CASCADE, related_name="forecasts", db_index=False)


@reached_through(portfolio="portfolio")
class FittedModel(models.Model):
    """One fit and how it fared. Only the model in use keeps its `document`."""

    class Subject(models.TextChoices):
        SITES = "sites", _("Load of sites")
        NODES = "nodes", _("Load of DVNs")
        PV = "pv", _("PV")

    class Outcome(models.TextChoices):
        IN_USE = "in_use", _("In use")
        REPLACED = "replaced", _("Replaced")
        LOST = "lost", _("No better")

    portfolio = models.ForeignKey(Portfolio, models.CASCADE, related_name="fitted_models")
    subject = models.CharField(max_length=10, choices=Subject)
    horizon = models.CharField(max_length=10, choices=Horizon)
    asset = models.ForeignKey(Asset, models.CASCADE, null=True, related_name="fitted_models")
    fitted_at = models.DateTimeField()
    fitted_until = models.DateTimeField(help_text="It saw no reading from then on.")
    outcome = models.CharField(max_length=10, choices=Outcome)
    scores = models.JSONField(help_text="On days that it had not seen.")
    rival_scores = models.JSONField(null=True, help_text="Of what it had to beat, on those days.")
    document = models.TextField(blank=True)

    class Meta:
        ordering = ["-fitted_at", "-id"]
        constraints = [
            models.UniqueConstraint(
                fields=["portfolio", "subject", "horizon"],
                condition=models.Q(outcome="in_use", asset=None),
                name="one_load_model_in_use",
            ),
            models.UniqueConstraint(
                fields=["asset"], condition=models.Q(outcome="in_use"), name="one_pv_model_in_use"
            ),
        ]

    def __str__(self) -> str:
        return f"{self.get_subject_display()}, fitted at {self.fitted_at}"
