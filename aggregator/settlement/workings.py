"""What each party is owed for an event, on the readings as they now stand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from aggregator.bookings.baselines import known
from aggregator.bookings.delivery import FULL_COVERAGE, Delivery
from aggregator.bookings.holds import standby_of
from aggregator.models import Booking, Event, SettlementLine
from aggregator.models.settlement import Remark
from aggregator.settlement.payments import (
    FIGURES,
    MONEY_DECIMALS,
    ZERO,
    Charge,
    Performance,
    charges,
    rules_of,
    total,
)
from feids.models import Setpoint
from timeseries.intervals import MINUTE, Interval, iso
from timeseries.schedule import Schedule

# A setpoint that is sent within this time of its start counts as sent in time.
SENDING_TAKES = MINUTE


@dataclass(frozen=True)
class Reckoning:
    """One party's due. Without a booking it is the buyer's."""

    booking: Booking | None
    charge: Charge
    proven_change: Schedule
    remarks: list[str]
    document: dict[str, Any]
    # Whether the outcome tells how reliable the site is.
    is_judged: bool = False

    @property
    def lacks_readings(self) -> bool:
        return Remark.GAPS in self.remarks


def reckon_sites(event: Event, delivery: Delivery) -> list[Reckoning]:
    """Erased customers are left out: what they were paid stands."""
    setpoints = Setpoint.objects.filter(event_id=event.pk).only("issued_at", "opt", "opted_at")
    by_id = setpoints.in_bulk()
    return [
        _reckon_site(delivery, row, by_id.get(booking.pk))
        for row, booking in enumerate(delivery.bookings)
        if booking.state != Booking.State.RESERVED and not booking.site.customer.erased_at
    ]


def reckon_standby(event: Event) -> list[Reckoning]:
    """Of the sites that were never called, those whose contract has an availability fee."""
    held = standby_of(event).exclude(state=Booking.State.RESERVED).filter(declined=None)
    return [
        Reckoning(
            b, fee, Schedule(), [Remark.STANDBY.value], {"intervals": [], **_standby_terms(b)}
        )
        for b in held.filter(site__customer__erased_at=None)
        if (fee := standby_fee(b)).availability_fee
    ]


def reckon_buyer(event: Event, sites: Sequence[Reckoning]) -> Reckoning:
    """The sites' changes count together, so one's surplus makes up for another's shortfall."""
    intervals = event.owed.intervals
    changes = [*(site.proven_change for site in sites), *_changes_of_the_erased(event)]
    total_kw = np.sum([change.sample(intervals) for change in changes or [Schedule()]], axis=0)
    proven = Schedule.of(intervals, total_kw)
    steps = [
        Performance(ordered_kw, measured_kw, slot.hours, price, price * event.penalty_share)
        for (slot, ordered_kw), measured_kw, price in zip(
            event.owed, proven.power_kw, event.prices_per_kwh, strict=False
        )
    ]
    parts = charges(steps, rules_of(event.fixed_terms))
    rows = [_row(*each) for each in zip(intervals, steps, parts, strict=False)]
    remarks = [Remark.UNPROVEN.value] if any(site.lacks_readings for site in sites) else []
    document = {"terms": event.fixed_terms, "intervals": rows}
    return Reckoning(None, total(parts), proven, remarks, document)


def _reckon_site(delivery: Delivery, row: int, setpoint: Setpoint | None) -> Reckoning:
    booking, intervals = delivery.bookings[row], delivery.intervals
    if setpoint and _opted_out_before(setpoint, booking):
        document = {"terms": booking.terms, "intervals": []}
        return Reckoning(booking, Charge(), Schedule(), [Remark.OPTED_OUT.value], document)

    asked_kw = _mean_over_each(booking.owed, intervals)
    is_booked, coverage = asked_kw != 0, delivery.coverage[row]
    metered_kw = delivery.metered_kw[row].round(3)
    change_kw = np.nan_to_num(metered_kw - delivery.baseline_kw[row]).round(3) * is_booked
    judged_share = coverage * ~np.isnan(delivery.baseline_kw[row])
    was_told = np.array([_was_told(setpoint, booking, slot) for slot in intervals], bool)
    is_bound = not booking.terms["is_invitation"] or bool(setpoint and setpoint.opt == "in")
    steps = [
        Performance(
            ordered_kw=float(asked_kw[at]),
            measured_kw=float(change_kw[at]),
            hours=slot.hours * float(judged_share[at]),
            price_per_kwh=booking.price_per_kwh,
            penalty_per_kwh=booking.penalty_per_kwh if is_bound and was_told[at] else ZERO,
        )
        for at, slot in enumerate(intervals)
    ]
    rules = rules_of(booking.terms)
    if not is_bound:
        rules = replace(rules, availability_fee_per_kw_hour=ZERO)
    # Time with no readings was ordered all the same.
    parts = [
        replace(part, ordered_kwh=Decimal(f"{abs(step.ordered_kw) * slot.hours:.6f}"))
        for slot, step, part in zip(intervals, steps, charges(steps, rules), strict=True)
    ]
    rows = [
        _row(intervals[at], steps[at], parts[at])
        | {
            "baseline_kw": known(delivery.baseline_kw[row, at]),
            "metered_kw": known(metered_kw[at]),
            "coverage": float(coverage[at]),
        }
        for at in np.flatnonzero(is_booked).tolist()
    ]
    applies = {
        Remark.INVITATION: not is_bound,
        Remark.STANDBY: (fee := standby_fee(booking)).availability_fee,
        Remark.SENT_LATE: not was_told[is_booked].all(),
        Remark.GAPS: (coverage < FULL_COVERAGE)[is_booked].any(),
    }
    remarks = [remark.value for remark in applies if applies[remark]]
    return Reckoning(
        booking,
        total(parts) + fee,
        Schedule.of(intervals, change_kw * judged_share),
        [*remarks, *booking.baseline_basis.get("caveats", [])],
        {**_standby_terms(booking), "baseline": booking.baseline_basis, "intervals": rows},
        is_judged=bool(booking.baseline and was_told[is_booked].any()),
    )


def standby_fee(booking: Booking) -> Charge:
    """For what it was held for beyond what it was asked, which earns the fee as any order does."""
    if not booking.standby:
        return Charge()
    held, asked = booking.held, booking.owed
    steps = (held + asked).intervals
    spare_kw = (np.abs(held.sample(steps)) - np.abs(asked.sample(steps))).clip(0)
    spare_kwh = Decimal(f"{Schedule.of(steps, spare_kw).volume_kwh:.6f}")
    fee = spare_kwh * rules_of(booking.terms).availability_fee_per_kw_hour
    return Charge(availability_fee=round(fee, MONEY_DECIMALS))


def _standby_terms(booking: Booking) -> dict[str, Any]:
    held = {"standby": booking.held.merged().to_json()} if booking.standby else {}
    return {"terms": booking.terms, **held}


def _opted_out_before(setpoint: Setpoint, booking: Booking) -> bool:
    """Before its start; or, where it came with no notice, as soon as it came."""
    in_time = max(booking.start, setpoint.issued_at + SENDING_TAKES)
    return setpoint.opt == Setpoint.Opt.OUT and (setpoint.opted_at or in_time) < in_time


def _was_told(setpoint: Setpoint | None, booking: Booking, slot: Interval) -> bool:
    return bool(setpoint and setpoint.issued_at <= max(slot.start, booking.start) + SENDING_TAKES)


def _mean_over_each(schedule: Schedule, intervals: Sequence[Interval]) -> np.ndarray:
    """A site that steps in, or is released, may do so in the middle of an interval."""
    if set(schedule.intervals) <= set(intervals):
        return np.array(schedule.sample(intervals))
    return np.array([schedule.mean_over(slot) for slot in intervals]).round(6)


def _changes_of_the_erased(event: Event) -> list[Schedule]:
    lines = SettlementLine.objects.filter(
        settlement__event=event, booking__site__customer__erased_at__isnull=False
    ).exclude(kind=SettlementLine.Kind.DISPUTE)
    return list(dict(lines.values_list("booking", "proven_change")).values())


def _row(slot: Interval, step: Performance, part: Charge) -> dict[str, Any]:
    return {
        "start": iso(slot.start),
        "end": iso(slot.end),
        "ordered_kw": step.ordered_kw,
        "change_kw": step.measured_kw + 0,
        "price_per_kwh": f"{step.price_per_kwh:f}",
        "penalty_per_kwh": f"{step.penalty_per_kwh:f}",
        **{name: f"{getattr(part, name):f}" for name in FIGURES},
    }
