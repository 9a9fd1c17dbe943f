"""Baselines by each site's terms. One of the methods takes the stored forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from feids.forecasts.stored import forecast_load_kw
from feids.models import Portfolio, Site, SiteContract
from feids.models.asset_meter import meter_id_of
from feids.readings.baselines import actual_load_kw, days_of, earlier, events_of, site_history
from timeseries import clock
from timeseries.baselines import Method
from timeseries.baselines.errors import Accuracy, accuracy
from timeseries.baselines.estimates import Baseline, baselines
from timeseries.baselines.history import History
from timeseries.intervals import DAY, HOUR, QUARTER_HOUR, Interval

TRIAL_DAYS = 30
# A trial event's forecast is the one known this long before its start.
TRIAL_NOTICE = 2 * HOUR


@dataclass(frozen=True)
class Agreement:
    """How one site's baseline is to be found."""

    site_id: int
    method: Method
    nominated_kw: float | None = None
    # Where they have been fixed already.
    recipe: str | None = None
    forecast_kw: Sequence[float] | None = None
    trial_forecasts_kw: Mapping[str, float | None] | None = None  # the window's mean, by day
    # The asset whose meter counts, in place of the site's.
    asset_id: int | None = None

    @classmethod
    def of(cls, contract: SiteContract) -> "Agreement":
        method, asset_id = Method(contract.baseline_method), contract.settled_on_id
        return cls(contract.site_id, method, contract.nominated_kw, asset_id=asset_id)


def site_baselines(
    portfolio: Portfolio, contracts: Sequence[SiteContract], intervals: Sequence[Interval]
) -> list[Baseline]:
    """Of each whole site, by its contract as it reads now, and with the latest forecasts."""
    agreements = [
        Agreement(each.site_id, Method.AUTO) if each.settled_on_id else Agreement.of(each)
        for each in contracts
    ]
    return agreed_baselines(portfolio, agreements, intervals)[0]


def settled_baselines(
    portfolio: Portfolio,
    contracts: Sequence[SiteContract],
    intervals: Sequence[Interval],
    direction: int,
) -> list[Baseline]:
    """The same of the meter that each contract is settled on, which may be an asset's."""
    return agreed_baselines(portfolio, [*map(Agreement.of, contracts)], intervals, direction)[0]


def agreed_baselines(
    portfolio: Portfolio,
    agreements: Sequence[Agreement],
    intervals: Sequence[Interval],
    direction: int = 0,
) -> tuple[list[Baseline], History]:
    """`direction` is that of the order, as in `History`."""
    meter_ids = [meter_id_of(each.site_id, each.asset_id) for each in agreements]
    history = site_history(portfolio, [each.site_id for each in agreements], intervals, meter_ids)
    history = replace(history, direction=direction)
    history.nominated_kw[:] = np.array([each.nominated_kw for each in agreements], float)
    _add_forecasts(history, agreements, intervals, portfolio.zone)
    methods, recipes = [each.method for each in agreements], [each.recipe for each in agreements]
    return baselines(methods, history, recipes, is_ahead=intervals[0].start > clock.now()), history


def _add_forecasts(
    history: History, agreements: Sequence[Agreement], intervals: Sequence[Interval], zone: ZoneInfo
) -> None:
    wanting = {row: each for row, each in enumerate(agreements) if each.method is Method.FORECAST}
    rows = [row for row, each in wanting.items() if each.trial_forecasts_kw is None]
    for column, day in enumerate(history.days if rows else ()):
        slots = [earlier(slot, history.days[0] - day, zone) for slot in intervals]
        known_at = slots[0].start - TRIAL_NOTICE if column else None
        site_ids = [wanting[row].site_id for row in rows]
        history.forecast_kw[rows, column] = forecast_load_kw(site_ids, slots, known_at)
    for row, each in wanting.items():
        if each.trial_forecasts_kw is not None:
            fixed_kw = [each.trial_forecasts_kw.get(day.isoformat()) for day in history.days]
            history.forecast_kw[row] = np.array(fixed_kw, float)[:, None]
        if each.forecast_kw is not None:
            history.forecast_kw[row, 0] = each.forecast_kw


def by_every_method(history: History) -> np.ndarray:
    """Methods × sites × intervals. It is NaN where a method lacks its inputs."""
    sites = np.arange(len(history))
    methods = [method for method in Method for _ in sites]
    results = baselines(methods, history.of(np.tile(sites, len(Method))))
    power_kw = np.array([result.power_kw for result in results])
    power_kw[[result.method is not m for result, m in zip(results, methods, strict=True)]] = np.nan
    return power_kw.reshape(len(Method), len(sites), -1)


def baseline_errors(
    site: Site,
    nominated_kw: float | None,
    starts_at: time,
    length: timedelta,
    asset_id: int | None = None,
) -> dict[Method, Accuracy | None]:
    """How each method would have done on the latest days on which the site had no event."""
    zone, now = site.portfolio.zone, clock.now()
    meter_ids = [meter_id_of(site.pk, asset_id)]
    span = Interval(now - (TRIAL_DAYS + 1) * DAY, now)
    event_days = days_of(events_of([site.pk], span)[site.pk], zone)
    shape = (TRIAL_DAYS, length // QUARTER_HOUR)
    actual_kw, estimates_kw = np.full(shape, np.nan), np.full((len(Method), *shape), np.nan)
    for row in range(TRIAL_DAYS):
        day = now.astimezone(zone).date() - (row + 1) * DAY
        start = datetime.combine(day, starts_at, zone).astimezone(UTC)
        window = Interval(start, start + length)
        if days_of([window], zone) & event_days:
            continue
        actual_kw[row] = actual_load_kw(meter_ids, intervals := window.split())[0]
        if np.isnan(actual_kw[row]).any():
            continue
        history = site_history(site.portfolio, [site.pk], intervals, meter_ids)
        history.nominated_kw[:] = np.array(nominated_kw, float)
        history.forecast_kw[:, 0] = forecast_load_kw(meter_ids, intervals, start - TRIAL_NOTICE)
        estimates_kw[:, row] = by_every_method(history)[:, 0]
    return {m: accuracy(kw, actual_kw) for m, kw in zip(Method, estimates_kw, strict=True)}
