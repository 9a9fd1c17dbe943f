"""The money for one order: netted, or interval by interval as UFTP settles it.

Nothing here is rounded to cents until `to_cents`, which a statement line calls once.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from decimal import ROUND_FLOOR, Decimal
from itertools import accumulate, pairwise
from operator import add
from typing import Any

from feids.models.contract import SettlementRule

ZERO = Decimal(0)
CENT = Decimal("0.01")
MONEY_DECIMALS, ENERGY_DECIMALS = 8, 6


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
    # The part of the order's size that may be missed freely, as nobody can yet be held to it.
    excused_kw: float = 0.0


@dataclass(frozen=True)
class Rules:
    """By default those of an order that was made before contracts named any."""

    rule: SettlementRule = SettlementRule.PER_INTERVAL
    forgives_error: bool = False
    never_owes: bool = False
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


@dataclass(frozen=True)
class Balance:
    """Some intervals summed, before any clipping. Energy counts in the direction of the order."""

    wanted_kwh: Decimal = ZERO
    moved_kwh: Decimal = ZERO
    excused_kwh: Decimal = ZERO
    # What full delivery would earn, and what none would cost.
    worth: Decimal = ZERO
    forfeit: Decimal = ZERO

    @classmethod
    def of(cls, step: Performance) -> "Balance":
        direction = (step.ordered_kw > 0) - (step.ordered_kw < 0)
        wanted = energy(abs(step.ordered_kw) * step.hours)
        moved, excused = direction * step.measured_kw * step.hours, step.excused_kw * step.hours
        prices = (wanted * step.price_per_kwh, wanted * step.penalty_per_kwh)
        return cls(wanted, energy(moved), min(energy(excused), wanted), *prices)

    def __add__(self, other: "Balance") -> "Balance":
        return Balance(*map(add, vars(self).values(), vars(other).values()))


def charges(
    intervals: Sequence[Performance], rules: Rules, error_kwh: Decimal = ZERO
) -> list[Charge]:
    """For each interval. A netted result is spread over them as the order is."""
    parts = [Balance.of(step) for step in intervals]
    whole = sum(parts, Balance())
    if not whole.wanted_kwh:
        return [Charge() for _ in parts]
    shares = [part.wanted_kwh / whole.wanted_kwh for part in parts]
    if rules.rule is not SettlementRule.PER_INTERVAL:
        return _spread(charge(whole, rules, error_kwh), shares)
    if rules.counts_energy:
        parts = _made_up(parts)
    return [charge(p, rules, share * error_kwh) for p, share in zip(parts, shares, strict=True)]


def charge(balance: Balance, rules: Rules, error_kwh: Decimal = ZERO) -> Charge:
    """Over-delivery is unpaid, and moving the wrong way adds to the deficiency."""
    wanted, moved = balance.wanted_kwh, balance.moved_kwh
    if not wanted:
        return Charge()
    delivered, deficiency = min(max(moved, ZERO), wanted), max(wanted - moved, ZERO)
    tolerated = max(rules.tolerance_share * wanted, error_kwh if rules.forgives_error else ZERO)
    is_excused = balance.excused_kwh == wanted
    penalised = ZERO if is_excused else max(deficiency - balance.excused_kwh - tolerated, ZERO)
    return Charge(
        ordered_kwh=wanted,
        delivered_kwh=delivered,
        deficiency_kwh=deficiency,
        payment=round(delivered * balance.worth / wanted, MONEY_DECIMALS),
        availability_fee=round(wanted * rules.availability_fee_per_kw_hour, MONEY_DECIMALS),
        penalty=round(penalised * balance.forfeit / wanted, MONEY_DECIMALS),
    )


def balance_of(intervals: Iterable[Performance]) -> Balance:
    return sum(map(Balance.of, intervals), Balance())


def total(parts: Iterable[Charge]) -> Charge:
    return sum(parts, Charge())


def to_cents(amount: Decimal) -> Decimal:
    """Half a cent goes up, for debts too, so what is left over never itself rounds to a cent."""
    return (amount + CENT / 2).quantize(CENT, ROUND_FLOOR)


def energy(kwh: float) -> Decimal:
    """To the milliwatt-hour: that drops binary fractions' noise."""
    return Decimal(f"{kwh:.{ENERGY_DECIMALS}f}") + 0


def rules_of(terms: dict[str, Any]) -> Rules:
    return Rules(
        SettlementRule(terms.get("settlement_rule", Rules.rule)),
        terms.get("forgives_baseline_error", False),
        terms.get("never_owes", False),
        Decimal(terms.get("tolerance_share", 0)),
        Decimal(terms.get("availability_fee_per_kw_hour", 0)),
        terms.get("counts_energy", False),
    )


def _spread(whole: Charge, shares: Sequence[Decimal]) -> list[Charge]:
    """By differences of running sums, so that the parts add up exactly."""
    decimals = [ENERGY_DECIMALS if name.endswith("_kwh") else MONEY_DECIMALS for name in FIGURES]
    figures = list(zip(vars(whole).values(), decimals, strict=True))
    sums = [
        Charge(*(round(figure * so_far, places) for figure, places in figures))
        for so_far in accumulate(shares, initial=ZERO)
    ]
    return [after - before for before, after in pairwise(sums)]


def _made_up(parts: Sequence[Balance]) -> list[Balance]:
    """Credit each surplus to the earliest shortfall before it."""
    wanted, moved = [part.wanted_kwh for part in parts], [part.moved_kwh for part in parts]
    for late in range(len(moved)):
        for early in range(late):
            credit = min(moved[late] - wanted[late], wanted[early] - moved[early])
            if credit > 0:
                moved[early] += credit
                moved[late] -= credit
    return [replace(part, moved_kwh=kwh) for part, kwh in zip(parts, moved, strict=True)]
