import uuid
from zoneinfo import ZoneInfo

from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.validators import RegexValidator
from django.db import models
from django.db.models.functions import Upper
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from feids.fields import POWER, between, validate_time_zone
from feids.models.reach import reached_through
from feids.models.roles import STAFF, Role, held_over
from grid.models import Network, NetworkVersion
from timeseries.zones import country_of, has_holidays

# Long enough for a monthly file that takes two weeks to come.
LONGEST_DELAY_MINUTES = 45 * 24 * 60

COUNTRY = "^[A-Z]{2}(-[A-Z0-9]{1,3})?$"


class Pseudonymous(models.Model):
    """The ledger can never be erased, so it knows these rows only by a random id."""

    pseudonym = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)

    class Meta:
        abstract = True

    @property
    def subject(self) -> str:
        return f"{self._meta.model_name}:{self.pseudonym}"


class Retirable(models.Model):
    """Events and statements refer to these rows, so they are retired, never deleted."""

    retired_at = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        abstract = True


def default_zone() -> str:
    return settings.PORTFOLIO_TIME_ZONE


@reached_through(portfolio="pk")
class Portfolio(Pseudonymous, Retirable):
    name = models.CharField(max_length=200, unique=True)
    timezone = models.CharField(
        _("time zone"), max_length=64, default=default_zone, validators=[validate_time_zone]
    )
    country = models.CharField(
        max_length=6,
        blank=True,
        validators=[RegexValidator(COUNTRY, _("Enter a country code such as NL, or GB-ENG."))],
        help_text=_("Like NL or GB-ENG, for the public holidays. Blank means the time zone's."),
    )
    currency = models.CharField(
        max_length=3,
        default="EUR",
        validators=[RegexValidator("^[A-Z]{3}$", _("Enter a currency code such as EUR."))],
    )
    networks = models.ManyToManyField(Network, blank=True, related_name="portfolios")

    class Meta:
        ordering = ["name"]
        permissions = held_over(*STAFF, Role.GATEWAY, Role.TECHNICIAN)

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("portfolio", args=[self.pk])

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def holiday_country(self) -> str:
        """Blank while no country is known whose holidays we have."""
        country = self.country or country_of(self.timezone)
        return country if country and has_holidays(country) else ""

    def clean(self) -> None:
        if self.country and not has_holidays(self.country):
            message = _("No holidays are known for %s. Use an ISO code such as NL or GB.")
            raise ValidationError({"country": message % self.country})


reached_through(portfolio="portfolios")(Network)
reached_through(portfolio="network__portfolios")(NetworkVersion)


@reached_through(portfolio="portfolio", customer="pk")
class Customer(Pseudonymous, Retirable):
    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="customers")
    reference = models.CharField(max_length=64, help_text=_("Your own id for this customer."))
    name = models.CharField(max_length=200)
    email = models.EmailField(blank=True)
    erased_at = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        ordering = ["reference"]
        permissions = held_over(Role.CUSTOMER)
        constraints = [
            models.UniqueConstraint(fields=["portfolio", "reference"], name="customer_reference")
        ]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("customer", args=[self.pk])


@reached_through(portfolio="portfolio", customer="customer", site="pk")
class Site(Pseudonymous, Retirable):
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
        _("connection id"),
        max_length=64,
        blank=True,
        help_text=_("The DSO's id for the connection, such as an EAN."),
    )
    kind = models.CharField(max_length=20, choices=Kind, default=Kind.CONSUMER)
    control = models.CharField(max_length=20, choices=Control, default=Control.EXPLICIT)
    vendor = models.CharField(
        max_length=64,
        blank=True,
        help_text=_("The maker or cloud service that controls it. Its sites may fail together."),
    )
    available = models.BooleanField(default=True)
    installed_kw = models.FloatField(_("installed kW"), null=True, blank=True, validators=POWER)
    contracted_kw = models.FloatField(_("contracted kW"), null=True, blank=True, validators=POWER)
    meter_minutes = models.PositiveSmallIntegerField(
        _("meter interval in minutes"),
        null=True,
        blank=True,
        validators=between(1, 60),
        help_text=_("The length of one reading. Leave blank to have it learned."),
    )
    meter_delay_minutes = models.PositiveIntegerField(
        _("meter delay in minutes"),
        null=True,
        blank=True,
        validators=between(0, LONGEST_DELAY_MINUTES),
        help_text=_(
            "The longest that a reading usually takes to come: 0 for a live gateway, 1440 for "
            "a day, 10080 for a week. Leave blank to have it learned."
        ),
    )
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
    engagement = models.FloatField(
        null=True,
        blank=True,
        validators=between(0, 1),
        help_text=_("From 0 to 1. Leave blank to derive it from answers and portal use."),
    )

    class Meta:
        ordering = ["reference"]
        permissions = held_over(Role.GATEWAY)
        indexes = [models.Index(Upper("connection_id"), name="site_connection")]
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

    def get_absolute_url(self) -> str:
        return reverse("site", args=[self.pk])

    def clean(self) -> None:
        if self.network is None:
            if self.bus is not None:
                raise ValidationError({"network": _("Name the network that this bus is in.")})
        elif self.bus is None:
            raise ValidationError({"bus": _("Name the site's bus in this network.")})
        elif self.bus not in _buses_of(self.network):
            facts = {"network": self.network, "bus": self.bus}
            raise ValidationError({"bus": _("%(network)s has no bus %(bus)s.") % facts})


def _buses_of(network: Network) -> set[int]:
    # Kept on the object, so that an import of many sites looks the network up once.
    if "_buses" not in vars(network):
        buses = network.current_version().model.buses if network.versions.exists() else ()
        vars(network)["_buses"] = {bus.index for bus in buses}
    return vars(network)["_buses"]


reached_through_site = reached_through(
    portfolio="site__portfolio", customer="site__customer", site="site"
)
