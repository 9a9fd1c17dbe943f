from urllib.parse import urlsplit

from django.core.exceptions import ValidationError
from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.models.dso import MAX_PRICE_PER_MWH, CongestionPoint
from feids.fields import POWER, between
from feids.models.endpoint import Endpoint
from feids.models.portfolio import Pseudonymous, Retirable
from feids.models.reach import reached_through
from feids.sealed import SealedField


def validate_https_origin(url: str) -> None:
    parts = urlsplit(url)
    if parts.scheme != "https" or "@" in parts.netloc or parts.query or parts.fragment:
        raise ValidationError(_("Give an address like https://flex.example.org, with no login."))


@reached_through(portfolio="point__dso__portfolio")
class Peer(Pseudonymous, Retirable, Endpoint):
    """Another installation that serves the same congestion point, and trades help with this one."""

    point = models.ForeignKey(
        CongestionPoint,
        models.PROTECT,
        related_name="peers",
        verbose_name=_("congestion point"),
        help_text=_("The one that both of you serve."),
    )
    name = models.CharField(max_length=200)
    url = models.URLField(_("address"), validators=[validate_https_origin])
    # The token that we send to it, and the hash of the one that it sends to us.
    secret = SealedField(blank=True, editable=False)
    secret_digest = models.CharField(max_length=64, unique=True, editable=False)
    max_kw = models.FloatField(
        _("most kW"), validators=POWER, help_text=_("That one agreement may be for, either way.")
    )
    asking_price_per_mwh = models.DecimalField(
        _("asking price per MWh"),
        max_digits=10,
        decimal_places=2,
        validators=between(0, MAX_PRICE_PER_MWH),
        help_text=_("What you charge for your help."),
    )

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("peer", args=[self.pk])
