"""What each party is owed for an event, on the readings as they now stand."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np

from aggregator.bookings.baselines import known
from aggregator.bookings.delivery import Delivery
from aggregator.bookings.holds import standby_of
from aggregator.models import Booking, Event, SettlementLine
from aggregator.models.settlement import SUSPICIOUS, Remark
from aggregator.settlement.claims import Claim, error_together_kwh
from aggregator.settlement.payments import (
    FIGURES,
    MONEY_DECIMALS,
    ZERO,
    Balance,
    Charge,
    Performance,
    Rules,
    balance_of,
    charges,
    energy,
    rules_of,
    total,
)
from aggregator.settlement.pools import Pool, pools_of
from timeseries.intervals import Interval, iso
from timeseries.schedule import Schedule


@dataclass(frozen=True)
class Reckoning:
    """One party's due. Without a booking it is the buyer's."""

    booking: Booking | None
    charge: Charge
    remarks: Sequence[str]
    document: dict[str, Any]
    rules: Rules
    proven_change: Schedule = field(default_factory=Schedule)
    balance: Balance = field(default_factory=Balance)
    error_kwh: Decimal | None = None
    # Of its baseline, with the other events of its month if it is netted with those.
    doubts: Sequence[str] = ()


def reckon_sites(claims: Sequence[Claim], delivery: Delivery) -> list[Reckoning]:
    pools = pools_of(claims)
    return [_reckon_site(claim, pools.get(claim), delivery) for claim in claims]


def reckon_standby(event: Event) -> list[Reckoning]:
    """Of the sites that were never called, those whose contract has an availability fee."""
    held = standby_of(event).exclude(state=Booking.State.RESERVED).filter(declined=None)
    return [
        Reckoning(b, fee, [Remark.STANDBY.value], _heading(b), rules_of(b.terms))
        for b in held.filter(site__customer__erased_at=None)
        if (fee := standby_fee(b)).availability_fee
    ]


def reckon_buyer(
    event: Event, claims: Sequence[Claim], sites: Sequence[Reckoning], *, is_final: bool
) -> Reckoning:
    """The sites' changes count together, so one's surplus makes up for another's shortfall."""
    intervals, rules = event.owed.intervals, rules_of(event.fixed_terms)
    changes = [*(site.proven_change for site in sites), *_changes_of_the_erased(event)]
    total_kw = np.sum([change.sample(intervals) for change in changes or [Schedule()]], axis=0)
    proven, unread = Schedule.of(intervals, total_kw), [c for c in claims if c.lacks_readings]
    awaited_kw = sum((claim.unread_kw for claim in unread if not is_final), 0 * total_kw).tolist()
    steps = [
        Performance(kw, proven_kw, slot.hours, price, price * event.penalty_share, excused_kw)
        for (slot, kw), proven_kw, price, excused_kw in zip(
            event.owed, proven.power_kw, event.prices_per_kwh, awaited_kw, strict=False
        )
    ]
    error_kwh = _exact(error_together_kwh([claim for claim in claims if claim.metered_hours]))
    parts, balance = charges(steps, rules, error_kwh or ZERO), balance_of(steps)
    marked = {each.value: any(each in claim.remarks for claim in claims) for each in SUSPICIOUS}
    applies = {Remark.UNPROVEN.value: unread, Remark.AWAITED.value: any(awaited_kw), **marked}
    document = {
        "terms": event.fixed_terms,
        "intervals": [_row(*each) for each in zip(intervals, steps, parts, strict=False)],
        "baseline_error_kwh": None if error_kwh is None else float(error_kwh),
    }
    remarks, doubts = [*filter(applies.get, applies)], doubts_of(balance, error_kwh, rules)
    return Reckoning(
        None, total(parts), remarks, document, rules, proven, balance, error_kwh, doubts
    )


def doubts_of(balance: Balance, error_kwh: Decimal | None, rules: Rules) -> list[str]:
    if not (error_kwh and balance.wanted_kwh):
        return []
    is_short = balance.moved_kwh + balance.excused_kwh < balance.wanted_kwh
    applies = {
        Remark.UNPROVABLE: balance.wanted_kwh <= error_kwh,
        Remark.BY_CHANCE: 0 < balance.moved_kwh <= error_kwh < balance.wanted_kwh,
        Remark.FORGIVEN: rules.forgives_error and is_short and balance.forfeit,
    }
    return [remark.value for remark in applies if applies[remark]]


def standby_fee(booking: Booking) -> Charge:
    """For what it was held for beyond what it was asked, which earns the fee as any order does."""
    if not booking.standby:
        return Charge()
    held, asked = booking.held, booking.owed
    steps = (held + asked).intervals
    spare_kw = (np.abs(held.sample(steps)) - np.abs(asked.sample(steps))).clip(0)
    spare_kwh = energy(Schedule.of(steps, spare_kw).volume_kwh)
    fee = spare_kwh * rules_of(booking.terms).availability_fee_per_kw_hour
    return Charge(availability_fee=round(fee, MONEY_DECIMALS))


def _reckon_site(claim: Claim, pool: Pool | None, delivery: Delivery) -> Reckoning:
    booking, row, intervals, rules = claim.booking, claim.row, delivery.intervals, claim.rules
    if not claim.steps:
        return Reckoning(booking, Charge(), claim.remarks, _heading(booking), rules)
    if not claim.is_bound:
        rules = replace(rules, availability_fee_per_kw_hour=ZERO)
    steps = pool.steps_of(claim) if pool else claim.steps
    error_kwh = _exact(pool.error_of(claim) if pool else claim.error_kwh)
    # Time with no readings was ordered all the same.
    parts = [
        replace(part, ordered_kwh=energy(abs(step.ordered_kw) * slot.hours))
        for slot, step, part in zip(
            intervals, steps, charges(steps, rules, error_kwh or ZERO), strict=True
        )
    ]
    rows = [
        _row(intervals[at], step, parts[at])
        | {
            "baseline_kw": known(delivery.baseline_kw[row, at]),
            "metered_kw": known(delivery.metered_kw[row, at]),
            "coverage": float(delivery.coverage[row, at]),
        }
        for at, step in enumerate(claim.steps)
        if step.ordered_kw
    ]
    document = _heading(booking) | {
        "baseline": booking.baseline_basis,
        "baseline_error_kwh": None if error_kwh is None else float(error_kwh),
        "intervals": rows,
        **({"pool": pool.to_json()} if pool else {}),
    }
    fee, balance = standby_fee(booking), balance_of(steps) if pool else claim.balance
    applies = {Remark.STANDBY.value: fee.availability_fee, Remark.POOLED.value: pool}
    proven_kw = (
        s.measured_kw * s.hours / at.hours for at, s in zip(intervals, claim.steps, strict=True)
    )
    return Reckoning(
        booking,
        total(parts) + fee,
        [*filter(applies.get, applies), *claim.remarks],
        document,
        rules,
        Schedule.of(intervals, proven_kw),
        balance,
        error_kwh,
        doubts_of(balance, error_kwh, rules),
    )


def _exact(error_kwh: float | None) -> Decimal | None:
    return None if error_kwh is None else energy(error_kwh)


def _heading(booking: Booking) -> dict[str, Any]:
    held = {"standby": booking.held.merged().to_json()} if booking.standby else {}
    return {"terms": booking.terms, **held, "intervals": []}


def _changes_of_the_erased(event: Event) -> list[Schedule]:
    lines = SettlementLine.objects.filter(
        settlement__event=event, booking__site__customer__erased_at__isnull=False
    ).exclude(kind=SettlementLine.Kind.DISPUTE)
    return list(dict(lines.values_list("booking", "proven_change")).values())


def _row(slot: Interval, step: Performance, part: Charge) -> dict[str, Any]:
    is_excused = step.excused_kw >= abs(step.ordered_kw) > 0
    return {
        "start": iso(slot.start),
        "end": iso(slot.end),
        "ordered_kw": step.ordered_kw,
        "change_kw": known(step.measured_kw),
        "price_per_kwh": f"{step.price_per_kwh:f}",
        "penalty_per_kwh": f"{ZERO if is_excused else step.penalty_per_kwh:f}",
        **{name: f"{getattr(part, name):f}" for name in FIGURES},
    }
