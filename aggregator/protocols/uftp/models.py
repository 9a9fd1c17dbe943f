import re
from datetime import date
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

from django.core.validators import RegexValidator
from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.models import CongestionPoint, Dso, DsoContract, Event
from aggregator.protocols.uftp import schema, wire
from aggregator.protocols.uftp.signing import public_key_of
from feids.fields import ScheduleField, between, validate_time_zone
from feids.models.endpoint import Endpoint
from feids.models.reach import reached_through
from feids.outbox.https import validate_https_address
from feids.sealed import SealedField
from timeseries import clock
from timeseries.schedule import Schedule


def domain_field(label: Any) -> models.CharField:
    is_domain = RegexValidator(rf"^{schema.DOMAIN}\Z", _("Give a domain like flex.example.org."))
    return models.CharField(label, max_length=253, validators=[is_domain])


def amount_field() -> "models.DecimalField[Decimal | None, Decimal | None]":
    return models.DecimalField(max_digits=16, decimal_places=4, null=True)


@reached_through(portfolio="dso__portfolio")
class Link(Endpoint):
    """How we and one DSO know and reach each other."""

    dso = models.OneToOneField(Dso, models.PROTECT, related_name="uftp_link", editable=False)
    own_domain = domain_field(_("your domain"))
    private_key = SealedField(editable=False)
    dso_domain = domain_field(_("the DSO's domain"))
    dso_key = models.CharField(
        _("the DSO's public key"),
        max_length=200,
        help_text=_("In base64. While the DSO changes keys, give both with a space between."),
    )
    endpoint = models.CharField(
        _("the DSO's endpoint"),
        max_length=500,
        validators=[validate_https_address],
        help_text=_("Like https://uftp.example.org/shapeshifter/api/v3/message."),
    )
    timezone = models.CharField(
        _("the market's time zone"),
        max_length=64,
        validators=[
            validate_time_zone,
            RegexValidator(rf"^{schema.ZONE}\Z", _("UFTP needs a zone like Europe/Amsterdam.")),
        ],
    )
    prognosis_hour = models.PositiveSmallIntegerField(
        null=True,
        blank=True,
        default=9,
        validators=between(0, 23),
        help_text=_("The local hour at which tomorrow's D-Prognoses go out. Blank sends none."),
    )
    is_active = models.BooleanField(
        _("switched on"), default=True, help_text=_("While off, nothing is received or sent.")
    )

    class Meta:
        verbose_name = "UFTP link"
        constraints = [
            models.UniqueConstraint(
                fields=["dso_domain", "own_domain"],
                name="uftp_link_domains",
                violation_error_message=_("Another DSO's link has these two domains."),
            )
        ]

    def __str__(self) -> str:
        return f"UFTP with {self.dso}"

    def get_absolute_url(self) -> str:
        return reverse("uftp", args=[self.dso_id])

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def public_key(self) -> str:
        return public_key_of(self.private_key)

    def points(self) -> list[CongestionPoint]:
        """Those whose reference UFTP can carry."""
        live = self.dso.points.filter(retired_at=None)
        return [point for point in live if re.fullmatch(schema.ENTITY_ADDRESS, point.reference)]

    def dialect_on(self, day: date) -> "Dialect":
        contracts = DsoContract.objects.in_force_on(day).filter(dso=self.dso_id)
        return Dialect.objects.filter(contract__in=contracts).first() or Dialect()


@reached_through(portfolio="contract__dso__portfolio")
class Dialect(models.Model):
    """What one contract says about UFTP. A contract without one has the defaults."""

    class Version(models.TextChoices):
        V3_0 = "3.0.0", "3.0.0"
        V3_1 = "3.1.0", "3.1.0"

    class Power(models.TextChoices):
        DEVIATION = "deviation", _("A change from the baseline, as the specification has it")
        LIMIT = "limit", _("An absolute limit")

    contract = models.OneToOneField(
        DsoContract, models.CASCADE, related_name="uftp_dialect", editable=False
    )
    version = models.CharField(max_length=10, choices=Version, default=Version.V3_1)
    power = models.CharField(
        _("meaning of power"), max_length=10, choices=Power, default=Power.DEVIATION
    )
    offer_minutes = models.PositiveIntegerField(
        default=120,
        validators=between(0, 7 * 24 * 60),
        help_text=_("How long after the request expires an offer may still be ordered."),
    )
    baseline_reference = models.CharField(
        max_length=200,
        blank=True,
        validators=[RegexValidator(r"^[ -~]*\Z", _("Use no accents or control characters."))],
        help_text=_("What offers name as their baseline. Blank names the day's D-Prognosis."),
    )
    settlement_margin_share = models.DecimalField(
        max_digits=5,
        decimal_places=4,
        default=Decimal("0.01"),
        validators=between(0, 1),
        help_text=_("Of an order's price. A settlement further than this from ours is disputed."),
    )

    class Meta:
        verbose_name = "UFTP terms"
        verbose_name_plural = "UFTP terms"

    def __str__(self) -> str:
        return f"UFTP terms of {self.contract}"

    @property
    def means_limit(self) -> bool:
        return self.power == self.Power.LIMIT


@reached_through(portfolio="link__dso__portfolio")
class Message(models.Model):
    """As it was signed. `result` is the verdict on it, or for a response the one that it gives."""

    link = models.ForeignKey(Link, models.PROTECT, related_name="messages")
    is_ours = models.BooleanField()
    kind = models.CharField(max_length=40)
    message_id = models.UUIDField()
    conversation_id = models.UUIDField()
    xml = models.TextField()
    signature = models.CharField(max_length=88, blank=True, help_text="The DSO's, as evidence.")
    created_at = models.DateTimeField(default=clock.now)
    sent_at = models.DateTimeField(null=True)
    result = models.CharField(max_length=10, blank=True)
    reason = models.TextField(blank=True)

    class Meta:
        ordering = ["-id"]
        constraints = [
            models.UniqueConstraint(fields=["link", "is_ours", "message_id"], name="uftp_once")
        ]
        indexes = [
            models.Index(fields=["link", "created_at"], name="uftp_message_time"),
            models.Index(fields=["conversation_id"], name="uftp_conversation"),
        ]

    def __str__(self) -> str:
        return f"{self.kind} {self.message_id}"

    def get_absolute_url(self) -> str:
        return reverse("uftp-message", args=[self.pk])

    def read(self) -> wire.Part:
        """For a DSO's message."""
        return wire.read(self.xml.encode(), schema.MESSAGES)


@reached_through(portfolio="link__dso__portfolio")
class Trade(models.Model):
    """One event as UFTP sees it: from a request, through offer and order, to its settlement."""

    class State(models.TextChoices):
        PLANNING = "planning", _("Planning")
        DECLINED = "declined", _("Not offered")
        OFFERED = "offered", _("Offered")
        EXPIRED = "expired", _("Expired")
        REVOKED = "revoked", _("Revoked")
        REFUSED = "rejected", _("Rejected by the DSO")
        ORDERED = "ordered", _("Ordered")
        DISPUTED = "disputed", _("Settlement disputed")
        SETTLED = "settled", _("Settlement accepted")

    link = models.ForeignKey(Link, models.PROTECT, related_name="trades")
    event = models.OneToOneField(Event, models.PROTECT, related_name="uftp_trade")
    state = models.CharField(max_length=10, choices=State, default=State.PLANNING, db_index=True)
    # A FlexRequest, or an unsolicited FlexOrder.
    request = models.ForeignKey(Message, models.PROTECT, related_name="+")
    offer = models.OneToOneField(Message, models.PROTECT, null=True, related_name="+")
    order_reference = models.CharField(max_length=200, blank=True)
    power = ScheduleField(default=Schedule, help_text="In the messages' meaning: asked or offered.")
    is_limit = models.BooleanField(default=False)
    price = amount_field()
    expires_at = models.DateTimeField()
    dso_amount = amount_field()
    dispute_reason = models.TextField(blank=True)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"Trade of {self.event}"


@reached_through(portfolio="point__dso__portfolio")
class Prognosis(models.Model):
    """The latest D-Prognosis for one congestion point and day."""

    point = models.ForeignKey(CongestionPoint, models.PROTECT, related_name="+")
    day = models.DateField()
    revision = models.PositiveIntegerField()
    power = ScheduleField()
    message = models.ForeignKey(Message, models.PROTECT, related_name="+")

    class Meta:
        verbose_name_plural = "prognoses"
        constraints = [models.UniqueConstraint(fields=["point", "day"], name="uftp_point_day")]

    def __str__(self) -> str:
        return f"Prognosis for {self.point} on {self.day}"


@reached_through(portfolio="prognosis__point__dso__portfolio")
class RevisionDue(models.Model):
    """An order has changed a prognosis. A row of its own, so that no event waits for a link."""

    prognosis = models.ForeignKey(Prognosis, models.CASCADE, related_name="revisions_due")

    def __str__(self) -> str:
        return f"Revision of {self.prognosis_id}"
