"""Each booking's baseline, by the terms fixed at issue, with all that is needed to check it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from uuid import UUID

import numpy as np

from aggregator.models import Booking, Event
from feids.forecasts.baselines import Agreement, agreed_baselines
from feids.forecasts.stored import forecast_load_kw
from feids.models import Asset, Setpoint
from timeseries import clock
from timeseries.baselines import Method, Verdict
from timeseries.baselines.estimates import Baseline
from timeseries.baselines.history import History, direction_of
from timeseries.baselines.methods import RECIPES
from timeseries.schedule import WATT_DECIMALS, Schedule


def store_baselines(event: Event, bookings: Sequence[Booking]) -> None:
    # An erased customer's readings are gone, and nothing may be derived from them again.
    bookings = [booking for booking in bookings if not booking.site.customer.erased_at]
    intervals = event.requested.intervals
    setpoints = Setpoint.objects.only("issued_at", "baseline").in_bulk(b.pk for b in bookings)
    agreements = _agreements(event, bookings, setpoints)
    direction = direction_of(event.ordered.power_kw)
    results, history = agreed_baselines(event.portfolio, agreements, intervals, direction)
    assets = Asset.objects.filter(
        pk__in=[each.settled_on_id for each in bookings if each.settled_on_id]
    )
    changed, names = [], dict(assets.values_list("pk", "reference"))
    for row, (booking, result) in enumerate(zip(bookings, results, strict=True)):
        if power := _fixed_at_issue(booking, setpoints.get(booking.pk)):
            method = booking.terms["baseline_method"]
            basis = {"method": method, "is_from_setpoint": True, "caveats": []}
        else:
            power = Schedule.of(intervals, result.power_kw) if result.method else Schedule()
            basis = _basis(result, history, row)
        if booking.settled_on_id:
            basis["asset"] = names.get(booking.settled_on_id)
        if (power, basis) != (booking.baseline, booking.baseline_basis):
            booking.baseline, booking.baseline_basis = power, basis
            changed.append(booking)
    Booking.objects.bulk_update(changed, ["baseline", "baseline_basis"], batch_size=500)


def baseline_label(basis: dict[str, Any]) -> str:
    """Blank if there is no baseline."""
    if basis.get("method") == Method.AUTO and basis.get("recipe"):
        return f"Automatic: {RECIPES[basis['recipe']].label}"
    return Method(basis["method"]).label if basis.get("method") else ""


def known(value: float) -> float | None:
    """To the watt, for a JSON document."""
    return None if math.isnan(value) else round(float(value), WATT_DECIMALS) + 0


def _fixed_at_issue(booking: Booking, setpoint: Setpoint | None) -> Schedule:
    """A site that was told a level to hold is judged by the baseline behind that level.

    That is the whole site's. An asset in a pool is judged by what it drew when it was called.
    """
    if booking.settled_on_id:
        return booking.baseline if booking.is_pooled else Schedule()
    return setpoint.baseline if setpoint else Schedule()


def _agreements(
    event: Event, bookings: Sequence[Booking], setpoints: dict[UUID, Setpoint]
) -> list[Agreement]:
    """A recipe, once chosen, stays with the booking. So do forecasts, as stored ones expire."""
    agreements = [
        Agreement(
            booking.site_id,
            Method(booking.terms["baseline_method"]),
            booking.terms["nominated_kw"],
            recipe=booking.baseline_basis.get("recipe"),
            forecast_kw=booking.baseline_basis.get("forecast_kw"),
            trial_forecasts_kw=booking.baseline_basis.get("trial_forecasts_kw"),
            asset_id=booking.settled_on_id,
        )
        for booking in bookings
    ]
    if rows := [
        row
        for row, each in enumerate(agreements)
        if each.method is Method.FORECAST and not each.forecast_kw
    ]:
        dispatched_at = min((s.issued_at for s in setpoints.values()), default=clock.now())
        site_ids, intervals = [bookings[row].site_id for row in rows], event.requested.intervals
        forecast_kw = forecast_load_kw(site_ids, intervals, known_at=dispatched_at)
        for row, power_kw in zip(rows, forecast_kw.tolist(), strict=True):
            agreements[row] = replace(agreements[row], forecast_kw=power_kw)
    return agreements


def _basis(result: Baseline, history: History, row: int) -> dict[str, Any]:
    def by_day(power_kw: np.ndarray) -> dict[str, float | None]:
        pairs = zip(history.days[1:], power_kw[1:].tolist(), strict=True)
        return {day.isoformat(): known(kw) for day, kw in pairs if not math.isnan(kw)}

    columns = {history.days.index(day): verdict for day, verdict in result.verdicts().items()}
    days = [
        {
            "day": history.days[column].isoformat(),
            "verdict": verdict.value,
            "lead_in_kw": known(history.lead_in_kw[row, column]),
            "power_kw": [known(kw) for kw in history.window_kw[row, column].tolist()],
        }
        for column, verdict in columns.items()
    ]
    used = [column for column, verdict in columns.items() if verdict is Verdict.USED]
    usual_kw = history.mean_kw[row, used].mean() if used else 0.0
    shifts_kw = {"trend_kw": known(result.trend_kw), "unusual_kw": known(result.unusual_kw)}
    forecasts: dict[str, Any] = {"forecast_kw": None}
    if result.method is Method.FORECAST:
        forecasts["forecast_kw"] = [known(kw) for kw in result.power_kw]
        forecasts["trial_forecasts_kw"] = by_day(history.mean(history.forecast_kw[row]))
    return {
        "method": result.method and result.method.value,
        "recipe": result.recipe,
        "days": days,
        "scale": round(result.scale, 6),
        "shift_kw": known(result.shift_kw),
        **{name: kw for name, kw in shifts_kw.items() if kw},
        "adjustment_kw": known(usual_kw * (result.scale - 1) + result.shift_kw),
        "lead_in_kw": known(history.lead_in_kw[row, 0]),
        "just_before_kw": known(history.just_before_kw[row, 0]),
        **forecasts,
        "error_kw": known(result.error_kw),
        "trials_kw": by_day(result.trials_kw),
        "caveats": [caveat.value for caveat in result.caveats],
    }
