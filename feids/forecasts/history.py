"""What the forecasts learn from: readings, without the times that events changed."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta

import holidays
import numpy as np

from feids.forecasts.quarters import Quarters
from feids.models import Portfolio, Setpoint, SiteContract
from feids.readings.conditions import weather
from feids.readings.metered import Quantity, quarter_hours
from timeseries.forecasting.load.panel import WEATHER, LoadPanel
from timeseries.intervals import DAY, MINUTE, Interval

WEATHER_AHEAD = 3 * DAY


def midnight(portfolio: Portfolio, moment: datetime, days_later: int = 0) -> datetime:
    """The start of the portfolio's local day, in UTC."""
    day = moment.astimezone(portfolio.zone).date() + timedelta(days=days_later)
    local = datetime.combine(day, time(), portfolio.zone)
    return Interval(local, local).start


def load_panel(portfolio: Portfolio, site_ids: Sequence[int], span: Interval) -> LoadPanel:
    """With each weather series that is known for at least half of the time with readings."""
    power_kw = undisturbed_kw(site_ids, span)
    sky = weather(portfolio.pk, Interval(span.start, span.end + WEATHER_AHEAD))
    measured = np.flatnonzero(np.isfinite(power_kw).any(axis=0))
    known_weather = {
        name: getattr(sky, name)
        for name in WEATHER
        if 2 * np.isfinite(getattr(sky, name)[measured]).sum() >= max(len(measured), 1)
    }
    has_holidays = portfolio.country in holidays.list_supported_countries()
    country = portfolio.country if has_holidays else None
    return LoadPanel(span.start, 15, power_kw, portfolio.timezone, country, **known_weather)


def undisturbed_kw(
    site_ids: Sequence[int], span: Interval, quantity: Quantity = "power_kw"
) -> np.ndarray:
    """Sites × quarter hours; NaN during a site's events, and while it catches up after them."""
    power_kw = quarter_hours(site_ids, span, quantity).astype(np.float32)
    quarters, row_of = Quarters.around(span), {key: row for row, key in enumerate(site_ids)}
    rebounding = SiteContract.objects.with_rebound().filter(
        site__in=site_ids, expected_rebound_share__gt=0
    )
    rebound_minutes = dict(rebounding.order_by("valid_from").values_list("site", "rebound_minutes"))
    setpoints = Setpoint.objects.filter(
        site__in=site_ids, end__gt=span.start - DAY, start__lt=span.end
    )
    for site_id, start, end, cancelled_at, catch_up_from in setpoints.order_by().values_list(
        "site", "start", "end", "cancelled_at", "rebound_not_before"
    ):
        if cancelled_at and cancelled_at <= start:
            continue
        end = min(end, cancelled_at or end)
        if site_id in rebound_minutes:
            end = max(end, catch_up_from) + rebound_minutes[site_id] * MINUTE
        power_kw[row_of[site_id], quarters.touched_by(Interval(start, end))] = np.nan
    return power_kw
