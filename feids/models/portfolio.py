import uuid
from zoneinfo import ZoneInfo

from django.core.validators import RegexValidator
from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.access.roles import STAFF, Role, held_over
from feids.access.rules import reached_through
from feids.fields import POWER, between, validate_time_zone
from grid.models import Network, NetworkVersion


class Pseudonymous(models.Model):
    """The ledger can never be erased, so it knows these rows only by a random id."""

    pseudonym = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)

    class Meta:
        abstract = True

    @property
    def subject(self) -> str:
        return f"{self._meta.model_name}:{self.pseudonym}"


@reached_through(portfolio="pk")
class Portfolio(Pseudonymous):
    name = models.CharField(max_length=200, unique=True)
    timezone = models.CharField(
        _("time zone"), max_length=64, default="UTC", validators=[validate_time_zone]
    )
    country = models.CharField(
        max_length=2,
        blank=True,
        validators=[RegexValidator("^[A-Z]{2}$", _("Enter a country code such as NL."))],
        help_text=_("Two capital letters. Decides the public holidays."),
    )
    currency = models.CharField(
        max_length=3,
        default="EUR",
        validators=[RegexValidator("^[A-Z]{3}$", _("Enter a currency code such as EUR."))],
    )
    networks = models.ManyToManyField(Network, blank=True, related_name="portfolios")
    retired_at = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        ordering = ["name"]
        permissions = held_over(*STAFF, Role.GATEWAY)

    def __str__(self) -> str:
        return self.name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


reached_through(portfolio="portfolios")(Network)
reached_through(portfolio="network__portfolios")(NetworkVersion)


@reached_through(portfolio="portfolio", customer="pk")
class Customer(Pseudonymous):
    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="customers")
    reference = models.CharField(max_length=64, help_text=_("Your own id for this customer."))
    name = models.CharField(max_length=200)
    email = models.EmailField(blank=True)
    retired_at = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        ordering = ["reference"]
        permissions = held_over(Role.CUSTOMER)
        constraints = [
            models.UniqueConstraint(fields=["portfolio", "reference"], name="customer_reference")
        ]

    def __str__(self) -> str:
        return self.name


@reached_through(portfolio="portfolio", customer="customer", site="pk")
class Site(Pseudonymous):
    """One grid connection, with one meter and one gateway."""

    class Kind(models.TextChoices):
        CONSUMER = "consumer", _("Consumer")
        PROSUMER = "prosumer", _("Prosumer")

    class Control(models.TextChoices):
        EXPLICIT = "explicit", _("Explicit: the gateway follows setpoints")
        IMPLICIT = "implicit", _("Implicit: the customer is invited")

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="sites")
    customer = models.ForeignKey(Customer, models.PROTECT, related_name="sites")
    reference = models.CharField(max_length=64, help_text=_("Your own id, which gateways use."))
    name = models.CharField(max_length=200, blank=True)
    connection_id = models.CharField(
        max_length=64, blank=True, help_text=_("The DSO's id for the connection, such as an EAN.")
    )
    kind = models.CharField(max_length=20, choices=Kind, default=Kind.CONSUMER)
    control = models.CharField(max_length=20, choices=Control, default=Control.EXPLICIT)
    available = models.BooleanField(default=True)
    installed_kw = models.FloatField(_("installed kW"), null=True, blank=True, validators=POWER)
    contracted_kw = models.FloatField(_("contracted kW"), null=True, blank=True, validators=POWER)
    network = models.ForeignKey(
        Network, models.PROTECT, null=True, blank=True, related_name="sites"
    )
    bus = models.PositiveIntegerField(
        null=True, blank=True, help_text=_("The bus's index in the network file.")
    )
    latitude = models.FloatField(null=True, blank=True, validators=between(-90, 90))
    longitude = models.FloatField(null=True, blank=True, validators=between(-180, 180))
    prior_reliability = models.FloatField(
        default=0.8,
        validators=between(0.05, 1),
        help_text=_("The share of an order that you expect of it, until events show better."),
    )
    retired_at = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        ordering = ["reference"]
        permissions = held_over(Role.GATEWAY)
        constraints = [
            models.UniqueConstraint(fields=["portfolio", "reference"], name="site_reference"),
            models.CheckConstraint(
                condition=models.Q(network=None, bus=None)
                | models.Q(network__isnull=False, bus__isnull=False),
                name="site_bus_with_network",
                violation_error_message=_("Give both a network and a bus, or neither."),
            ),
        ]

    def __str__(self) -> str:
        return self.name or self.reference


reached_through_site = reached_through(
    portfolio="site__portfolio", customer="site__customer", site="site"
)
