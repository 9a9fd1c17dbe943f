import secrets
from base64 import b64encode

from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.models import Dso, Event
from feids.models import Portfolio
from feids.models.endpoint import Endpoint
from feids.models.reach import reached_through
from feids.outbox.https import validate_https_address
from feids.sealed import SealedField
from timeseries import clock

SECRET_PREFIX = "whsec_"


def new_secret() -> str:
    return SECRET_PREFIX + b64encode(secrets.token_bytes(32)).decode()


@reached_through(portfolio="portfolio", dso="dso")
class Webhook(Endpoint):
    """A DSO's; or, with no DSO, the portfolio's own."""

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, editable=False)
    dso = models.ForeignKey(Dso, models.PROTECT, null=True, related_name="webhooks", editable=False)
    url = models.CharField(_("address"), max_length=500, validators=[validate_https_address])
    is_active = models.BooleanField(_("switched on"), default=True)
    secret = SealedField(editable=False)
    former_secret = SealedField(blank=True, editable=False)
    renewed_at = models.DateTimeField(default=clock.now, editable=False)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.url

    def get_absolute_url(self) -> str:
        return reverse("webhook", args=[self.pk])


@reached_through(portfolio="event__portfolio")
class Announcement(models.Model):
    """What a DSO's webhooks last heard of an event, so that they hear only of changes."""

    event = models.OneToOneField(Event, models.CASCADE, primary_key=True, related_name="+")
    status = models.CharField(max_length=20)
    digest = models.CharField(max_length=64)

    def __str__(self) -> str:
        return f"Announcement of {self.event_id}"
