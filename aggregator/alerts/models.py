from collections import defaultdict
from datetime import datetime

from django.contrib.postgres.fields import ArrayField
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.db.models import Case, Q, When
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.alerts.kinds import CRITICAL, MAILED_BY_DEFAULT, WORDS, AlertKind
from feids.models import Portfolio
from feids.models.reach import reached_through
from feids.sealed import SealedField

UP_TO_A_DAY = [MinValueValidator(1), MaxValueValidator(24 * 60)]


class AlertQuerySet(models.QuerySet["Alert"]):
    def open(self) -> "AlertQuerySet":
        return self.filter(resolved_at=None)

    def most_urgent_first(self) -> "AlertQuerySet":
        rank = Case(
            When(acknowledged_at__isnull=False, then=2), When(kind__in=CRITICAL, then=0), default=1
        )
        return self.order_by(rank, "-id")


@reached_through(portfolio="portfolio")
class Alert(models.Model):
    """It names no customer and no site, so it holds nothing that would have to be erased."""

    portfolio = models.ForeignKey(Portfolio, models.CASCADE, related_name="alerts")
    kind = models.CharField(max_length=20, choices=AlertKind)
    key = models.CharField(max_length=100, help_text="Tells causes of one kind apart.")
    facts = models.JSONField()
    path = models.CharField(max_length=200, help_text="Of the page on which to deal with it.")
    size = models.FloatField(default=0, help_text="Of its cause, when raised or last worsened.")

    raised_at = models.DateTimeField()
    told_at = models.DateTimeField(null=True)
    told_size = models.FloatField(default=0)
    reopened_at = models.DateTimeField(null=True, help_text="When it outgrew an acknowledgement.")
    escalated_at = models.DateTimeField(null=True)
    acknowledged_at = models.DateTimeField(null=True)
    acknowledged_by = models.CharField(max_length=150, blank=True)
    resolved_at = models.DateTimeField(null=True)

    objects = AlertQuerySet.as_manager()

    class Meta:
        ordering = ["-id"]
        constraints = [
            models.UniqueConstraint(
                fields=["portfolio", "kind", "key"],
                condition=Q(resolved_at=None),
                name="one_open_alert_a_cause",
            )
        ]
        indexes = [models.Index(fields=["key", "told_at"], name="alert_key_told")]

    def __str__(self) -> str:
        return WORDS[AlertKind(self.kind)][0] % self.facts

    def get_absolute_url(self) -> str:
        return self.path

    @property
    def detail(self) -> str:
        return (str(WORDS[AlertKind(self.kind)][1]) % defaultdict(str, self.facts)).strip()

    @property
    def is_critical(self) -> bool:
        return self.kind in CRITICAL

    @property
    def unanswered_since(self) -> datetime:
        return self.reopened_at or self.raised_at


def mailed_by_default() -> list[str]:
    return [kind.value for kind in MAILED_BY_DEFAULT]


def every_kind() -> list[str]:
    return list(AlertKind.values)


@reached_through(portfolio="portfolio")
class Routing(models.Model):
    """Which of a portfolio's alerts go out, and how. Without a row, the defaults hold."""

    portfolio = models.OneToOneField(
        Portfolio, models.CASCADE, primary_key=True, related_name="alert_routing"
    )
    mailed_kinds = ArrayField(
        models.CharField(max_length=20, choices=AlertKind), default=mailed_by_default, blank=True
    )
    posted_kinds = ArrayField(
        models.CharField(max_length=20, choices=AlertKind), default=every_kind, blank=True
    )
    mails_staff = models.BooleanField(_("mail the operators and admins"), default=True)
    mailbox = models.EmailField(
        _("also mail"), blank=True, help_text=_("Such as the control room's or a pager's address.")
    )
    repeat_minutes = models.PositiveSmallIntegerField(
        _("repeat a critical alert every (minutes)"), default=15, validators=UP_TO_A_DAY
    )
    escalate_minutes = models.PositiveSmallIntegerField(
        _("call the second line after (minutes)"), default=30, validators=UP_TO_A_DAY
    )

    def __str__(self) -> str:
        return f"Alerts of {self.portfolio}"

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Routing":
        return cls.objects.filter(portfolio=portfolio).first() or cls(portfolio=portfolio)


@reached_through(portfolio="portfolio")
class OnCall(models.Model):
    """Somebody who is told of the alerts that are mailed, and needs no account for it."""

    portfolio = models.ForeignKey(Portfolio, models.CASCADE, related_name="on_call", editable=False)
    name = models.CharField(max_length=100)
    # Not editable, which keeps it out of the change log: a service's address holds its key.
    address = SealedField(editable=False)
    service = models.CharField(max_length=100, blank=True, help_text="Empty for email.")
    is_second = models.BooleanField(
        _("second line"),
        default=False,
        help_text=_("Is told only of critical alerts that nobody has acknowledged in time."),
    )
    allow_private = models.BooleanField(
        _("allow a private address"),
        default=False,
        help_text=_("Only for a service inside your own network."),
    )

    class Meta:
        ordering = ["is_second", "name", "id"]
        verbose_name = "person on call"

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("alert-routing", args=[self.portfolio_id])


class Pulse(models.Model):
    """When those who do one kind of work last showed that they are running, in real time."""

    work = models.CharField(max_length=20, primary_key=True)
    at = models.DateTimeField()

    def __str__(self) -> str:
        return f"Pulse of {self.work}"
