"""What the meters and the setpoints say of each site's part in an event, before any money."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from aggregator.bookings.delivery import FULL_COVERAGE, Delivery
from aggregator.models import Booking, Event
from aggregator.models.settlement import Remark
from aggregator.settlement.coarse_meters import on_whole_intervals
from aggregator.settlement.payments import ZERO, Balance, Performance, Rules, balance_of, rules_of
from feids.models import Setpoint
from feids.setpoints.outages import told_at
from grid.documents import Floats
from timeseries.baselines.errors import error_of_sum
from timeseries.intervals import MINUTE, Interval

# A setpoint that is sent within this time of its start counts as sent in time.
SENDING_TAKES = MINUTE
# An adjustment to the day is remarked on when it gives this much of the order.
TELLING_ADJUSTMENT = 0.5


@dataclass(frozen=True, eq=False)
class Claim:
    """`steps` are for all of the event's intervals. There are none if it opted out beforehand."""

    booking: Booking
    row: int  # in the delivery
    steps: Sequence[Performance] = ()
    remarks: Sequence[str] = ()
    is_bound: bool = True  # false for an invitation that was not accepted
    has_left: bool = False  # it opted out, if late
    # How much of the order no reading covers.
    unread_kw: Floats = field(default_factory=lambda: np.zeros(0))
    told_kwh: float = 0.0  # the energy that was ordered for the time in which it had been told
    # Of the meter's time on which it is judged.
    metered_hours: float = 0.0

    @cached_property
    def rules(self) -> Rules:
        return rules_of(self.booking.terms)

    @cached_property
    def balance(self) -> Balance:
        return balance_of(self.steps)

    @property
    def error_kwh(self) -> float | None:
        error_kw = self.booking.baseline_basis.get("error_kw")
        return None if error_kw is None else error_kw * self.metered_hours

    @property
    def lacks_readings(self) -> bool:
        return Remark.GAPS in self.remarks


def claims_of(event: Event, delivery: Delivery) -> list[Claim]:
    """Erased customers are left out: what they were paid stands."""
    setpoints = Setpoint.objects.filter(event_id=event.pk).defer("change", "baseline", "assets")
    by_id = setpoints.in_bulk()
    told = told_at([*by_id.values()])
    shown = on_whole_intervals(delivery)
    return [
        _claim(delivery, shown, row, by_id.get(booking.pk), told.get(booking.pk))
        for row, booking in enumerate(delivery.bookings)
        if booking.state != Booking.State.RESERVED and not booking.site.customer.erased_at
    ]


def error_together_kwh(claims: Sequence[Claim]) -> float | None:
    """Of their summed baselines, on their own days without events, and with today's doubts."""
    trials: list[dict[str, Any]] = [c.booking.baseline_basis.get("trials_kw", {}) for c in claims]
    days = sorted({day for each in trials for day in each})
    trials_kw = np.array([[each.get(day) for day in days] for each in trials], float)
    hours = np.array([claim.metered_hours for claim in claims])
    error_kwh = error_of_sum(trials_kw * hours[:, None]) if days else np.nan
    unusual_kw = [abs(c.booking.baseline_basis.get("unusual_kw", 0)) for c in claims]
    return None if np.isnan(error_kwh) else error_kwh + float(hours @ unusual_kw)


def _claim(
    delivery: Delivery,
    shown: tuple[Floats, Floats],
    row: int,
    setpoint: Setpoint | None,
    told: datetime | None,
) -> Claim:
    booking, intervals = delivery.bookings[row], delivery.intervals
    if setpoint and _opted_out_before(setpoint, booking):
        return Claim(booking, row, remarks=[Remark.OPTED_OUT.value])

    asked_kw, coverage = delivery.asked_kw[row], delivery.coverage[row]
    is_booked, hours = asked_kw != 0, np.array([slot.hours for slot in intervals])
    change_kw, read_hours = (values[row] for values in shown)
    is_judged = is_booked & ~np.isnan(change_kw)
    change_kw, judged_hours = np.where(is_judged, change_kw, 0), hours * coverage * is_judged
    was_told = np.array([_was_told(told, booking, slot) for slot in intervals], bool)
    opt = setpoint.opt if setpoint else ""
    is_bound = not booking.terms["is_invitation"] or opt == Setpoint.Opt.IN
    price, penalty = booking.price_per_kwh, booking.penalty_per_kwh if is_bound else ZERO
    columns = (asked_kw, change_kw, judged_hours, abs(asked_kw) * ~was_told)
    steps = [
        Performance(ordered_kw, measured_kw, judged, price, penalty, excused_kw)
        for ordered_kw, measured_kw, judged, excused_kw in np.transpose(columns).tolist()
    ]
    metered_hours = float(read_hours @ is_judged)
    applies = {
        Remark.INVITATION: not is_bound,
        Remark.SENT_LATE: not was_told[is_booked].all(),
        Remark.GAPS: (coverage < FULL_COVERAGE)[is_booked].any(),
        Remark.WHOLE_INTERVALS: metered_hours > judged_hours.sum() + 1e-6,
        Remark.BY_ADJUSTMENT: _rests_on_adjustment(booking, asked_kw, change_kw, judged_hours),
    }
    return Claim(
        booking,
        row,
        steps,
        [*(r.value for r in applies if applies[r]), *booking.baseline_basis.get("caveats", [])],
        is_bound,
        has_left=opt == Setpoint.Opt.OUT,
        unread_kw=abs(asked_kw) * (1 - coverage),
        told_kwh=float(abs(asked_kw) * was_told @ hours),
        metered_hours=metered_hours,
    )


def _rests_on_adjustment(
    booking: Booking, asked_kw: Floats, change_kw: Floats, hours: Floats
) -> bool:
    """A site that moves load into its lead-in, and then does nothing, looks just like this."""
    basis, direction = booking.baseline_basis, np.sign(asked_kw)
    gained_kwh = -(basis.get("adjustment_kw") or 0) * direction @ hours
    error_kwh = (basis.get("error_kw") or 0) * abs(direction) @ hours
    wanted_kwh, moved_kwh = abs(asked_kw) @ hours, direction * change_kw @ hours
    unadjusted_kwh = np.clip(moved_kwh - gained_kwh, 0, wanted_kwh)
    earned_kwh = np.clip(moved_kwh, 0, wanted_kwh) - unadjusted_kwh
    return bool(earned_kwh > TELLING_ADJUSTMENT * wanted_kwh and gained_kwh > error_kwh / 2)


def _opted_out_before(setpoint: Setpoint, booking: Booking) -> bool:
    """Before its start; or, where it came with no notice, as soon as it came."""
    in_time = max(booking.start, setpoint.issued_at + SENDING_TAKES)
    return setpoint.opt == Setpoint.Opt.OUT and (setpoint.opted_at or in_time) < in_time


def _was_told(told: datetime | None, booking: Booking, slot: Interval) -> bool:
    return bool(told and told <= max(slot.start, booking.start) + SENDING_TAKES)
