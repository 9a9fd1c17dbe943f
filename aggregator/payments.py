"""The money for one order, interval by interval, as UFTP settles it."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal

CENT = Decimal("0.01")


@dataclass(frozen=True)
class Performance:
    """One interval. Both powers are changes against the baseline, so a reduction is negative."""

    ordered_kw: float
    measured_kw: float
    hours: float
    price_per_kwh: Decimal
    penalty_per_kwh: Decimal


@dataclass(frozen=True)
class Charge:
    ordered_kwh: Decimal
    delivered_kwh: Decimal
    deficiency_kwh: Decimal
    payment: Decimal
    penalty: Decimal


def charge(intervals: Iterable[Performance]) -> Charge:
    """Over-delivery is unpaid, and moving the wrong way adds to the deficiency."""
    ordered = delivered = deficiency = payment = penalty = Decimal(0)
    for interval in intervals:
        if interval.ordered_kw == 0:
            continue
        direction = 1 if interval.ordered_kw > 0 else -1
        wanted = _to_milliwatt_hours(direction * interval.ordered_kw * interval.hours)
        moved = _to_milliwatt_hours(direction * interval.measured_kw * interval.hours)
        given, lacking = min(max(moved, Decimal(0)), wanted), max(wanted - moved, Decimal(0))
        ordered += wanted
        delivered += given
        deficiency += lacking
        payment += given * interval.price_per_kwh
        penalty += lacking * interval.penalty_per_kwh
    return Charge(ordered, delivered, deficiency, to_cents(payment), to_cents(penalty))


def to_cents(amount: Decimal) -> Decimal:
    return amount.quantize(CENT, ROUND_HALF_UP)


def _to_milliwatt_hours(energy_kwh: float) -> Decimal:
    """Drops the noise of binary fractions before any money is computed from it."""
    return Decimal(f"{energy_kwh:.6f}")
