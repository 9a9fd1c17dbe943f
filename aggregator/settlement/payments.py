"""The money for one order, interval by interval, as UFTP settles it. Nothing here is rounded to
cents until `to_cents`, which a statement line calls once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from decimal import ROUND_FLOOR, Decimal
from typing import Any

ZERO = Decimal(0)
CENT = Decimal("0.01")
MONEY_DECIMALS = 8


@dataclass(frozen=True)
class Performance:
    """One interval. Both powers are changes against the baseline, so a reduction is negative.

    `hours` is the time that is judged, and both powers are means over it.
    """

    ordered_kw: float
    measured_kw: float
    hours: float
    price_per_kwh: Decimal
    penalty_per_kwh: Decimal


@dataclass(frozen=True)
class Rules:
    """`tolerance_share` of each interval's order may be missed without a penalty."""

    tolerance_share: Decimal = ZERO
    availability_fee_per_kw_hour: Decimal = ZERO
    counts_energy: bool = False


@dataclass(frozen=True)
class Charge:
    ordered_kwh: Decimal = ZERO
    delivered_kwh: Decimal = ZERO
    deficiency_kwh: Decimal = ZERO
    payment: Decimal = ZERO
    availability_fee: Decimal = ZERO
    penalty: Decimal = ZERO

    def __add__(self, other: "Charge") -> "Charge":
        return Charge(*(getattr(self, name) + getattr(other, name) for name in FIGURES))

    def __sub__(self, other: "Charge") -> "Charge":
        return Charge(*(getattr(self, name) - getattr(other, name) for name in FIGURES))

    @property
    def net(self) -> Decimal:
        return self.payment + self.availability_fee - self.penalty


FIGURES = tuple(field.name for field in fields(Charge))


def charges(intervals: Sequence[Performance], rules: Rules) -> list[Charge]:
    """Over-delivery is unpaid, and moving the wrong way adds to the deficiency."""
    wanted = [_energy_kwh(step, step.ordered_kw) for step in intervals]
    moved = [_energy_kwh(step, step.measured_kw) for step in intervals]
    if rules.counts_energy:
        _make_up(wanted, moved)
    return [_charge(*each, rules) for each in zip(intervals, wanted, moved, strict=True)]


def total(parts: Iterable[Charge]) -> Charge:
    return sum(parts, Charge())


def to_cents(amount: Decimal) -> Decimal:
    """Half a cent goes up, for debts too, so what is left over never itself rounds to a cent."""
    return (amount + CENT / 2).quantize(CENT, ROUND_FLOOR)


def _charge(step: Performance, wanted: Decimal, moved: Decimal, rules: Rules) -> Charge:
    delivered, deficiency = min(max(moved, ZERO), wanted), max(wanted - moved, ZERO)
    penalised = max(deficiency - rules.tolerance_share * wanted, ZERO)
    return Charge(
        ordered_kwh=wanted,
        delivered_kwh=delivered,
        deficiency_kwh=deficiency,
        payment=round(delivered * step.price_per_kwh, MONEY_DECIMALS),
        availability_fee=round(wanted * rules.availability_fee_per_kw_hour, MONEY_DECIMALS),
        penalty=round(penalised * step.penalty_per_kwh, MONEY_DECIMALS),
    )


def _make_up(wanted: list[Decimal], moved: list[Decimal]) -> None:
    """Credit each surplus to the earliest shortfall before it."""
    for late in range(len(moved)):
        for early in range(late):
            credit = min(moved[late] - wanted[late], wanted[early] - moved[early])
            if credit > 0:
                moved[early] += credit
                moved[late] -= credit


def _energy_kwh(step: Performance, power_kw: float) -> Decimal:
    """In the order's direction, to the milliwatt-hour: that drops binary fractions' noise."""
    direction = (step.ordered_kw > 0) - (step.ordered_kw < 0)
    return Decimal(f"{direction * power_kw * step.hours:.6f}") + 0


def rules_of(terms: dict[str, Any]) -> Rules:
    return Rules(
        Decimal(terms.get("tolerance_share", 0)),
        Decimal(terms.get("availability_fee_per_kw_hour", 0)),
        terms.get("counts_energy", False),
    )
