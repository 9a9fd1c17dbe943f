from datetime import date
from decimal import Decimal, InvalidOperation
from typing import Any

from django.contrib.postgres.fields import ArrayField
from django.core.exceptions import ValidationError
from django.db import models
from django.db.models import Max, Min
from django.utils.translation import gettext_lazy as _

from feids.fields import between
from feids.models import Portfolio
from feids.models.contract import (
    DatedContract,
    forgives_error_field,
    settlement_rule_field,
    tolerance_field,
)
from feids.models.portfolio import Pseudonymous, Retirable
from feids.models.reach import reached_through
from feids.models.roles import Role, held_over
from grid.congestion import Limits, tier_price
from grid.models import Network
from grid.network import Element, Kind
from timeseries.errors import InputError

MAX_PRICE_PER_MWH = 100_000


def validate_price_tiers(tiers: Any) -> None:
    try:
        numbers = [Decimal(str(number)) for tier in tiers.items() for number in tier]
        is_valid = numbers and all(0 <= number <= MAX_PRICE_PER_MWH for number in numbers)
    except (AttributeError, InvalidOperation):
        is_valid = False
    if not is_valid:
        raise ValidationError(_('Give a price per MWh from each loading, like {"105": "110.67"}.'))


@reached_through(portfolio="portfolio", dso="pk")
class Dso(Pseudonymous, Retirable):
    """A grid operator, as a client of one portfolio."""

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="dsos")
    name = models.CharField(max_length=200)

    class Meta:
        ordering = ["name"]
        verbose_name = "DSO"
        permissions = held_over(Role.DSO)
        constraints = [models.UniqueConstraint(fields=["portfolio", "name"], name="dso_name")]

    def __str__(self) -> str:
        return self.name


@reached_through(portfolio="dso__portfolio", dso="dso")
class DsoContract(DatedContract):
    class Policy(models.TextChoices):
        BALANCED = "balanced", _("Balanced: in turn, with standby")
        CHEAPEST = "cheapest", _("Cheapest")
        PUBLISHED = "published", _("Published: Venizelou et al.")

    dso = models.ForeignKey(Dso, models.PROTECT, related_name="contracts", verbose_name="DSO")
    needs_approval = models.BooleanField(
        default=False, help_text=_("An operator approves each plan before it is dispatched.")
    )
    must_deliver = models.BooleanField(
        default=False,
        help_text=_("A plan that is expected to lose money goes ahead without an operator."),
    )
    price_tiers = models.JSONField(
        validators=[validate_price_tiers],
        help_text=_("The price per MWh from each loading in percent. The lowest is the floor."),
    )
    utilisation_fee_per_mwh = models.DecimalField(
        _("utilisation fee per MWh"),
        max_digits=8,
        decimal_places=2,
        default=Decimal(0),
        validators=between(0, MAX_PRICE_PER_MWH),
        help_text=_("For each MWh delivered, on top of the tier's price."),
    )
    availability_fee_per_mw_hour = models.DecimalField(
        _("availability fee per MW and hour"),
        max_digits=8,
        decimal_places=2,
        default=Decimal(0),
        validators=between(0, MAX_PRICE_PER_MWH),
        help_text=_("For the capacity that is ordered, whatever is delivered."),
    )
    settlement_rule = settlement_rule_field()
    forgives_baseline_error = forgives_error_field()
    tolerance_share = tolerance_field()
    penalty_share = models.DecimalField(
        max_digits=7,
        decimal_places=6,
        default=Decimal("0.166667"),
        validators=between(0, 9),
        help_text=_("The penalty for each kWh not delivered, as a share of the price."),
    )
    counts_energy = models.BooleanField(
        default=False,
        help_text=_("Energy that is missed early in an event may be made up before its end."),
    )
    max_loading_percent = models.FloatField(default=100, validators=between(1, 300))
    min_vm_pu = models.FloatField(
        _("lowest voltage pu"), default=0.9, validators=between(0.5, 0.999)
    )
    max_vm_pu = models.FloatField(_("highest voltage pu"), default=1.1, validators=between(1, 1.5))
    policy = models.CharField(max_length=20, choices=Policy, default=Policy.BALANCED)
    confidence = models.FloatField(
        null=True,
        blank=True,
        validators=between(0, 0.999),
        help_text=_(
            "The chance of full delivery that the standby aims for. "
            "Blank is 0.95 for the balanced policy, and no standby for the others."
        ),
    )
    readings_wait_minutes = models.PositiveIntegerField(
        default=24 * 60,
        validators=between(0, 60 * 24 * 60),
        help_text=_("How long settlement waits for missing readings. A late meter gets longer."),
    )

    class Meta:
        ordering = ["-valid_from"]
        verbose_name = "DSO contract"
        constraints = [DatedContract.one_at_a_time("dso")]

    def __str__(self) -> str:
        return f"{self.dso} from {self.valid_from}"

    @classmethod
    def strictest_on(cls, network: Network | None, day: date) -> "DsoContract":
        """Unsaved terms, with grid limits that satisfy every DSO with a point on the network."""
        in_force = cls.objects.in_force_on(day).filter(dso__points__network__in=[network])
        limits = in_force.aggregate(
            loading=Min("max_loading_percent"), low=Max("min_vm_pu"), high=Min("max_vm_pu")
        )
        if limits["loading"] is None:
            return cls()
        return cls(
            max_loading_percent=limits["loading"], min_vm_pu=limits["low"], max_vm_pu=limits["high"]
        )

    @property
    def limits(self) -> Limits:
        return Limits(self.max_loading_percent, self.min_vm_pu, self.max_vm_pu)

    def price_per_kwh(self, loading_percent: float) -> Decimal:
        """An unknown loading (NaN), or one below every tier, pays the lowest tier."""
        tiers = {float(start): Decimal(str(price)) for start, price in self.price_tiers.items()}
        price = tier_price(loading_percent, tiers)
        price = tiers[min(tiers)] if price is None else price
        return (price + self.utilisation_fee_per_mwh) / 1000


@reached_through(portfolio="dso__portfolio", dso="dso")
class CongestionPoint(Retirable):
    """An element of a network; or, where the DSO shares no topology, a list of connections."""

    dso = models.ForeignKey(Dso, models.PROTECT, related_name="points", verbose_name="DSO")
    reference = models.CharField(max_length=100, help_text=_("What the DSO's requests call it."))
    network = models.ForeignKey(
        Network, models.PROTECT, null=True, blank=True, related_name="points"
    )
    element_kind = models.CharField(
        max_length=20, choices=[(kind.value, kind.value) for kind in Kind], default=Kind.LINE.value
    )
    element_index = models.PositiveIntegerField(
        null=True, blank=True, help_text=_("Its index in the network file.")
    )
    connection_ids = ArrayField(
        models.CharField(max_length=64),
        default=list,
        blank=True,
        help_text=_("With no network: the connections behind the point."),
    )

    class Meta:
        ordering = ["reference"]
        constraints = [models.UniqueConstraint(fields=["dso", "reference"], name="point_reference")]

    def __str__(self) -> str:
        return self.reference

    @property
    def element(self) -> Element | None:
        if self.network_id is None or self.element_index is None:
            return None
        return Element(Kind(self.element_kind), self.element_index)

    def clean(self) -> None:
        if self.network is None:
            if not self.connection_ids:
                raise ValidationError({"network": _("Give a network, or a list of connections.")})
            return
        if self.element is None:
            raise ValidationError({"element_index": _("Name the element of the network.")})
        try:
            self.network.current_version().model.position(self.element)
        except InputError as error:
            raise ValidationError({"element_index": str(error)}) from None
