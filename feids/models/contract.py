from datetime import date
from decimal import Decimal
from typing import Any, Self

from django.contrib.postgres.constraints import ExclusionConstraint
from django.contrib.postgres.fields import BigIntegerRangeField, DateRangeField, RangeOperators
from django.core.exceptions import ValidationError
from django.db import models
from django.db.models import Case, F, Func, OuterRef, Q, Subquery, Sum, Value, When
from django.db.models.functions import Coalesce, NullIf
from django.utils.translation import gettext_lazy as _

from feids.fields import MAX_POWER_KW, POWER, SHARE, between
from feids.models.asset import GENERATORS, Asset
from feids.models.asset_meter import meter_id_of
from feids.models.portfolio import Retirable, Site, reached_through_site
from timeseries.baselines import Method
from timeseries.errors import InputError
from timeseries.weekly import parse_windows

MONTH_MINUTES = 31 * 24 * 60
# A car, a tank and a battery must be filled again. A building that cooled down lost less heat.
REBOUND_SHARES = {
    Asset.Kind.EV_CHARGER: 1.0,
    Asset.Kind.BOILER: 1.0,
    Asset.Kind.BATTERY: 1.0,
    Asset.Kind.HEAT_PUMP: 0.7,
}
# A site counts as a household up to this connection; or, if that is unknown, up to this change.
HOUSEHOLD_CONNECTION_KW, HOUSEHOLD_CHANGE_KW = 36, 22


class SettlementRule(models.TextChoices):
    NETTED_EVENT = "netted_event", _("Netted over each event")
    NETTED_MONTH = "netted_month", _("Netted over the month's events")
    PER_INTERVAL = "per_interval", _("Each interval on its own, as UFTP does")


def validate_windows(text: str) -> None:
    try:
        parse_windows(text)
    except InputError as error:
        raise ValidationError(str(error)) from None


def same(key: str) -> tuple[Func[Any], str]:
    """Equality for an exclusion constraint, as a range: plain `=` would need btree_gist."""
    point = Func(key, key, Value("[]"), function="int8range", output_field=BigIntegerRangeField())
    return point, RangeOperators.OVERLAPS


def tolerance_field() -> models.DecimalField:
    return models.DecimalField(
        max_digits=4,
        decimal_places=3,
        default=Decimal(0),
        validators=SHARE,
        help_text=_("The share of an order that may be missed without a penalty."),
    )


def settlement_rule_field() -> models.CharField:
    return models.CharField(
        max_length=20,
        choices=SettlementRule,
        default=SettlementRule.NETTED_EVENT.value,
        help_text=_("Over what time delivery is summed before it is held to the order."),
    )


def forgives_error_field() -> models.BooleanField:
    return models.BooleanField(
        _("forgives the baseline's error"),
        default=True,
        help_text=_("A shortfall within the baseline's measured error has no penalty."),
    )


class DatedQuerySet(models.QuerySet):
    def in_force_on(self, day: date) -> Self:
        has_not_ended = Q(valid_until=None) | Q(valid_until__gte=day)
        return self.filter(has_not_ended, valid_from__lte=day, retired_at=None)


class DatedContract(Retirable):
    valid_from = models.DateField()
    valid_until = models.DateField(null=True, blank=True, help_text=_("Its last day, if any."))

    objects = DatedQuerySet.as_manager()

    class Meta:
        abstract = True

    def clean(self) -> None:
        if self.valid_from and self.valid_until and self.valid_until < self.valid_from:
            raise ValidationError({"valid_until": _("The last day is before the first.")})

    def is_in_force_on(self, day: date) -> bool:
        return self.valid_from <= day <= (self.valid_until or day)

    @staticmethod
    def one_at_a_time(party: str) -> ExclusionConstraint:
        days = Func(
            "valid_from",
            "valid_until",
            Value("[]"),
            function="daterange",
            output_field=DateRangeField(),
        )
        return ExclusionConstraint(
            name=f"one_contract_per_{party}",
            expressions=[same(party), (days, RangeOperators.OVERLAPS)],
            condition=Q(retired_at=None),
            violation_error_message=_("Another contract is in force on some of these days."),
        )


class SiteContractQuerySet(DatedQuerySet):
    def with_rebound(self) -> Self:
        """Adds `expected_rebound_share`: as agreed, or else by the site's assets and their power.

        PV and wind are not weighed: they give no part of a reduction, so they must not thin out
        what a car beside them takes back.
        """
        share = Case(
            *(When(kind=kind, then=share) for kind, share in REBOUND_SHARES.items()), default=0.0
        )
        by_kind = (
            Asset.objects.filter(site=OuterRef("site"), retired_at=None)
            .exclude(kind__in=GENERATORS)
            .order_by()
            .values("site")
            .annotate(share=Sum(F("rated_kw") * share) / NullIf(Sum("rated_kw"), 0.0))
            .values("share")
        )
        return self.annotate(
            expected_rebound_share=Coalesce("rebound_share", Subquery(by_kind), 0.0)
        )


@reached_through_site
class SiteContract(DatedContract):
    """What a site offers, when, and at what price."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="contracts")
    min_kw = models.FloatField(
        _("minimum kW"), default=0, validators=POWER, help_text=_("The least worth asking for.")
    )
    max_reduction_kw = models.FloatField(_("maximum reduction kW"), validators=POWER)
    max_increase_kw = models.FloatField(_("maximum increase kW"), default=0, validators=POWER)
    price_per_kwh = models.DecimalField(
        _("price per kWh"),
        max_digits=8,
        decimal_places=5,
        null=True,
        blank=True,
        validators=between(0, 100),
        help_text=_("Leave blank to pay a share of the buyer's price."),
    )
    price_share = models.DecimalField(
        max_digits=4, decimal_places=3, default=Decimal("0.7"), validators=SHARE
    )
    availability_fee_per_kw_hour = models.DecimalField(
        _("availability fee per kW and hour"),
        max_digits=8,
        decimal_places=5,
        default=Decimal(0),
        validators=between(0, 100),
        help_text=_("For the capacity that is booked, whatever is delivered."),
    )
    settlement_rule = settlement_rule_field()
    forgives_baseline_error = forgives_error_field()
    never_owes = models.BooleanField(
        null=True,
        blank=True,
        help_text=_("Its month is never negative. Unless you say, that holds for a household."),
    )
    tolerance_share = tolerance_field()
    penalty_share = models.DecimalField(
        max_digits=7,
        decimal_places=6,
        default=Decimal("0.166667"),
        validators=between(0, 9),
        help_text=_("The penalty for each kWh not delivered, as a share of the site's price."),
    )
    windows = models.CharField(
        max_length=500,
        blank=True,
        validators=[validate_windows],
        help_text=_("Local times, like Mon-Fri 08:00-18:00; Sat. Blank means always."),
    )
    notice_minutes = models.PositiveIntegerField(default=0, validators=between(0, MONTH_MINUTES))
    longest_minutes = models.PositiveIntegerField(
        null=True, blank=True, validators=between(15, MONTH_MINUTES)
    )
    rest_minutes = models.PositiveIntegerField(default=0, validators=between(0, MONTH_MINUTES))
    events_per_month = models.PositiveIntegerField(null=True, blank=True)
    rebound_share = models.FloatField(
        null=True,
        blank=True,
        validators=between(0, 2),
        help_text=_(
            "The share of the energy that comes back after an event. "
            "Leave blank to go by the kind of the site's assets."
        ),
    )
    rebound_minutes = models.PositiveIntegerField(default=60, validators=between(15, 240))
    baseline_method = models.CharField(
        max_length=30, choices=[(m.value, m.label) for m in Method], default=Method.AUTO.value
    )
    nominated_kw = models.FloatField(
        _("nominated kW"),
        null=True,
        blank=True,
        validators=between(-MAX_POWER_KW, MAX_POWER_KW),
        help_text=_("The agreed baseline. It also stands in while the site has no readings."),
    )
    settled_on = models.ForeignKey(
        Asset,
        models.SET_NULL,
        null=True,
        blank=True,
        related_name="+",
        help_text=_("The asset whose own meter proves delivery. Blank means the site's meter."),
    )

    objects = SiteContractQuerySet.as_manager()  # type: ignore[misc]
    expected_rebound_share: float  # Only after `with_rebound`.

    class Meta:
        ordering = ["-valid_from"]
        constraints = [DatedContract.one_at_a_time("site")]

    def __str__(self) -> str:
        return f"{self.site} from {self.valid_from}"

    def clean(self) -> None:
        super().clean()
        if (self.min_kw or 0) > max(self.max_reduction_kw or 0, self.max_increase_kw or 0):
            raise ValidationError({"min_kw": _("The minimum is above both maximums.")})
        if self.baseline_method == Method.NOMINATED and self.nominated_kw is None:
            raise ValidationError({"nominated_kw": _("A nominated baseline needs its power.")})
        if self.settled_on and self.settled_on.site != self.site:
            raise ValidationError({"settled_on": _("This asset belongs to another site.")})
        if self.settled_on and self.baseline_method == Method.FORECAST:
            message = _("Only the whole site is forecast. Choose another method for an asset.")
            raise ValidationError({"baseline_method": message})

    @property
    def meter_id(self) -> int:
        return meter_id_of(self.site_id, self.settled_on_id)

    @property
    def is_never_owing(self) -> bool:
        if self.never_owes is not None:
            return self.never_owes
        if connection_kw := self.site.contracted_kw:
            return connection_kw <= HOUSEHOLD_CONNECTION_KW
        return max(self.max_reduction_kw, self.max_increase_kw) <= HOUSEHOLD_CHANGE_KW

    def price_at(self, buyer_price_per_kwh: Decimal) -> Decimal:
        if self.price_per_kwh is not None:
            return self.price_per_kwh
        return round(self.price_share * buyer_price_per_kwh, 8)
