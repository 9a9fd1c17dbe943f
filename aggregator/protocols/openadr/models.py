from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.models import CongestionPoint, Dso, Event
from aggregator.models.peer import validate_https_origin
from feids.fields import between
from feids.models.endpoint import Endpoint
from feids.models.reach import reached_through
from feids.sealed import SealedField
from timeseries import clock


@reached_through(portfolio="dso__portfolio")
class Link(Endpoint):
    """How to reach a DSO's VTN."""

    dso = models.OneToOneField(Dso, models.CASCADE, related_name="vtn_link", editable=False)
    url = models.URLField(
        _("address"),
        validators=[validate_https_origin],
        help_text=_("What comes before /events, like https://vtn.example.org/openadr3/3.1.0."),
    )
    client_id = models.CharField(_("client id"), max_length=200)
    secret = SealedField(editable=False)
    ven_name = models.CharField(
        _("VEN name"), max_length=128, help_text=_("What the DSO knows you by.")
    )
    program_id = models.SlugField(
        _("program id"),
        max_length=128,
        blank=True,
        db_index=False,
        help_text=_("Leave blank to take the events of every program."),
    )
    point = models.ForeignKey(
        CongestionPoint,
        models.PROTECT,
        null=True,
        blank=True,
        related_name="+",
        verbose_name=_("default congestion point"),
        help_text=_("For an event whose targets are no congestion point's reference."),
    )
    positive_reduces = models.BooleanField(
        _("a positive relative setpoint reduces"),
        default=False,
        help_text=_("Otherwise a reduction is negative."),
    )
    poll_seconds = models.PositiveIntegerField(
        _("seconds between polls"), default=30, validators=between(5, 3600)
    )
    is_paused = models.BooleanField(
        _("paused"), default=False, help_text=_("Requests that were taken already go on.")
    )

    due_at = models.DateTimeField(default=clock.now, editable=False)
    heard_at = models.DateTimeField(null=True, editable=False)
    error = models.TextField(blank=True, editable=False, help_text="Why the last poll failed.")
    access_token = SealedField(blank=True, editable=False)

    class Meta:
        verbose_name = "OpenADR link"

    def __str__(self) -> str:
        return f"VTN of {self.dso}"

    def get_absolute_url(self) -> str:
        return reverse("dso-openadr", args=[self.dso_id])


@reached_through(portfolio="link__dso__portfolio")
class Notice(models.Model):
    """One of the VTN's events, and the requests that it became."""

    link = models.ForeignKey(Link, models.CASCADE, related_name="notices")
    remote_id = models.CharField(max_length=128)
    name = models.CharField(max_length=200, blank=True)
    first_seen_at = models.DateTimeField(default=clock.now)
    digest = models.CharField(max_length=64, help_text="Of the terms that were taken in last.")
    requests = models.ManyToManyField(Event, related_name="+")
    refusal = models.TextField(blank=True, help_text="Why its latest terms were not taken in.")
    is_withdrawn = models.BooleanField(default=False)
    asked_payloads = models.JSONField(default=list, help_text="By its reportDescriptors.")
    reports = models.JSONField(default=dict, help_text="By name: its id, and what it was about.")
    report_error = models.TextField(blank=True)

    class Meta:
        ordering = ["-id"]
        constraints = [models.UniqueConstraint(fields=["link", "remote_id"], name="notice_once")]

    def __str__(self) -> str:
        return self.name or self.remote_id
