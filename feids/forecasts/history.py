"""What the forecasts learn from: readings, without the times that events changed."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta

import numpy as np
from django.db.models import Q

from feids.models import Portfolio, SiteContract
from feids.readings import spans, wire
from feids.readings.conditions import weather
from feids.readings.metered import Quantity, quarter_hours
from feids.readings.rollups import QUARTER
from timeseries.forecasting.load.panel import WEATHER, LoadPanel
from timeseries.intervals import DAY, Interval

WEATHER_AHEAD = 3 * DAY
QUARTERS_OF_A_SITE = spans.TIMELINE // QUARTER
_SETPOINTS = """
    SELECT site_id, start, least("end", cancelled_at), rebound_not_before FROM feids_setpoint
    WHERE site_id = ANY(%(sites)s::bigint[]) AND "end" > %(since)s AND start < %(until)s
          AND (cancelled_at IS NULL OR cancelled_at > start)
"""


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
    country = portfolio.holiday_country or None
    return LoadPanel(span.start, 15, power_kw, portfolio.timezone, country, **known_weather)


def undisturbed_kw(
    site_ids: Sequence[int], span: Interval, quantity: Quantity = "power_kw"
) -> np.ndarray:
    """Sites × quarter hours; NaN during a site's events, and while it catches up after them."""
    power_kw = quarter_hours(site_ids, span, quantity).astype(np.float32)
    first = int(spans.minute_of(span.start) // QUARTER)
    row_of = {key: row for row, key in enumerate(site_ids)}
    starts, stops = disturbances(site_ids, span)
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        site_id, since = divmod(start, QUARTERS_OF_A_SITE)
        columns = slice(max(since - first, 0), max(since + stop - start - first, 0))
        power_kw[row_of[site_id], columns] = np.nan
    return power_kw


def disturbances(site_ids: Sequence[int], span: Interval) -> tuple[np.ndarray, np.ndarray]:
    """Where the sites' events and their rebound start and stop: sorted, apart from one another,
    and in quarter hours on each site's timeline."""
    rebounding = SiteContract.objects.with_rebound().filter(
        Q(expected_rebound_share__gt=0), site__in=site_ids
    )
    rebound_minutes = dict(rebounding.order_by("valid_from").values_list("site", "rebound_minutes"))
    found = wire.fetch(
        _SETPOINTS,
        {
            "sites": wire.array(np.array(site_ids, int)),
            "since": span.start - DAY,
            "until": span.end,
        },
        dict.fromkeys(("site", "start", "end", "catch_up_from"), ">i8"),
    )
    start, end, catch_up_from = (
        wire.to_seconds(found[name]) for name in ("start", "end", "catch_up_from")
    )
    rebound = 60 * np.array([rebound_minutes.get(key, 0) for key in found["site"].tolist()], int)
    end = np.where(rebound > 0, np.maximum(end, catch_up_from) + rebound, end)
    base, seconds = found["site"] * QUARTERS_OF_A_SITE, 60 * QUARTER
    return spans.merged(base + start // seconds, base - (-end // seconds))
