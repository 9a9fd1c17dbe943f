"""Each booking's baseline, by the terms fixed at issue, with all that is needed to check it."""

from collections.abc import Sequence
from typing import Any
from uuid import UUID

import numpy as np

from aggregator.models import Booking, Event
from feids.forecasts.stored import forecast_load_kw
from feids.models import Setpoint
from feids.readings.baselines import site_histories, with_agreed
from timeseries import clock
from timeseries.baselines import Baseline, History, Method, baseline
from timeseries.schedule import WATT_DECIMALS, Schedule


def store_baselines(event: Event, bookings: Sequence[Booking]) -> None:
    # An erased customer's readings are gone, and nothing may be derived from them again.
    bookings = [booking for booking in bookings if not booking.site.customer.erased_at]
    intervals = event.requested.intervals
    setpoints = Setpoint.objects.only("issued_at", "baseline").in_bulk(b.pk for b in bookings)
    forecasts = _frozen_forecasts(event, bookings, setpoints)
    histories = site_histories(event.portfolio, [b.site_id for b in bookings], intervals)
    changed = []
    for booking, history in zip(bookings, histories, strict=True):
        terms, setpoint = booking.terms, setpoints.get(booking.pk)
        if setpoint and setpoint.baseline:
            # A site that was told a level to hold is judged by the baseline behind that level.
            power = setpoint.baseline
            basis = {"method": terms["baseline_method"], "is_from_setpoint": True, "caveats": []}
        else:
            history = with_agreed(history, terms["nominated_kw"], forecasts.get(booking.pk))
            result = baseline(Method(terms["baseline_method"]), history)
            power = Schedule.of(intervals, result.power_kw) if result.method else Schedule()
            basis = _basis(result, history)
        if (power, basis) != (booking.baseline, booking.baseline_basis):
            booking.baseline, booking.baseline_basis = power, basis
            changed.append(booking)
    Booking.objects.bulk_update(changed, ["baseline", "baseline_basis"], batch_size=500)


def known(value: float) -> float | None:
    """To the watt, for a JSON document."""
    return None if np.isnan(value) else round(float(value), WATT_DECIMALS) + 0


def _frozen_forecasts(
    event: Event, bookings: Sequence[Booking], setpoints: dict[UUID, Setpoint]
) -> dict[UUID, Any]:
    """As known at dispatch. Once read they stay with the booking, as stored forecasts expire."""
    wanting = [b for b in bookings if b.terms["baseline_method"] == Method.FORECAST]
    frozen = {booking.pk: booking.baseline_basis.get("forecast_kw") for booking in wanting}
    if lacking := [booking for booking in wanting if not frozen[booking.pk]]:
        dispatched_at = min((s.issued_at for s in setpoints.values()), default=clock.now())
        site_ids, intervals = [booking.site_id for booking in lacking], event.requested.intervals
        forecast_kw = forecast_load_kw(site_ids, intervals, known_at=dispatched_at)
        frozen |= {booking.pk: kw for booking, kw in zip(lacking, forecast_kw, strict=True)}
    return frozen


def _basis(result: Baseline, history: History) -> dict[str, Any]:
    days = [
        {
            "day": day.isoformat(),
            "verdict": verdict.value,
            "lead_in_kw": known(history.before_kw[row, 0]),
            "power_kw": [known(kw) for kw in history.window_kw[row]],
        }
        for row, (day, verdict) in enumerate(result.days.items())
    ]
    is_forecast = result.method is Method.FORECAST
    return {
        "method": result.method and result.method.value,
        "days": days,
        "scale": round(result.scale, 6),
        "shift_kw": known(result.shift_kw),
        "lead_in_kw": known(history.lead_in_kw),
        "just_before_kw": known(history.just_before_kw),
        "forecast_kw": [known(kw) for kw in result.power_kw] if is_forecast else None,
        "caveats": [caveat.value for caveat in result.caveats],
    }
