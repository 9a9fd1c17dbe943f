"""What stored sites can firmly give in one event.

docs/reference/methods/offers.md has the rules.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import IntEnum
from functools import partial

import numpy as np

from feids.forecasts.equipment import agreed_terms, equipment_of, hours_at
from feids.forecasts.outlook import base_loads_kw, forecast_outlook, with_history
from feids.forecasts.past import Past
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import Forecasts, site_forecasts
from feids.models import Asset, Portfolio, SiteContract
from feids.models.asset import FEEDERS
from feids.readings.baselines import LOOK_BACK_DAYS
from feids.readings.latest import Latest, latest
from feids.readings.metering import metering_of
from grid.documents import Flags, Floats, Ints
from timeseries import clock
from timeseries.forecasting.flexibility.assets import column
from timeseries.forecasting.flexibility.firm import Firm, Outlook, firm_offer, stated_stores
from timeseries.forecasting.flexibility.like_days import Band
from timeseries.forecasting.flexibility.pool import LONE_SHARE, LONGEST_LAG, PRESENCE_RANGE, Runs
from timeseries.forecasting.flexibility.stores import Draws, spare_kwh
from timeseries.forecasting.results import Fallback
from timeseries.intervals import DAY, HOUR, MINUTE, QUARTER_HOUR, Interval
from timeseries.schedule import Schedule

# How long a live meter may be overdue, and still be counted on.
LIVE_WITHIN = HOUR
# A reading shows the present until this long after the next one has ended.
FRESH_WITHIN = 10 * MINUTE
# One reading says little of a site's load, but enough to keep a battery within the connection.
READING_SPREAD = 0.5


class Lack(IntEnum):
    """Why a site has nothing to give."""

    NONE = 0
    NO_BASELINE = 1  # It could not be settled: it has no history, and no nominated power.
    NO_LOAD = 2  # Nothing is expected to be there to shed, or there is no room to add.
    EMPTY_STORE = 3  # Its stored energy, or room, is used up: by its state or by other events.
    NO_LIVE_METER = 4  # Its device runs only now and then, and no live meter shows when.


@dataclass(frozen=True)
class Use:
    """Of a site, by another event before or after, or by this one so far.

    One with no change only holds back the site's recharging after this event.
    """

    change: Schedule
    recharge_from: datetime


@dataclass(frozen=True, eq=False)
class Supply:
    """Magnitudes in the direction asked, with a row for each contract."""

    # Sites × intervals, in whole watts. The offer is not thinned out for energy: its part above
    # `unstored_kw` draws on `stored_kwh`, which is inf where there is no store.
    power_kw: Floats
    unstored_kw: Floats
    stored_kwh: Floats
    lack: Ints
    # Shares of the offer. The first is NaN where the register lists no asset at all.
    generator_share: Floats
    battery_share: Floats
    # The live meter's interval plus its delay; inf without one.
    report_minutes: Floats
    # For a member of the pool, the chance that its device is drawing, and what it can then shed.
    # For any other site, 1 and 0.
    presence: Floats
    drawing_kw: Floats


def supply(
    contracts: Sequence[SiteContract],
    intervals: Sequence[Interval],
    *,
    increase: bool,
    uses: Mapping[int, Sequence[Use]],
    may_pool: Flags,
) -> Supply:
    """The contracts are of one portfolio, with `site` loaded; their days and hours are not applied.

    The intervals are consecutive, each within a quarter hour. `uses` are by site id.
    """
    if not contracts:
        nothing_kw, none = np.zeros((0, len(intervals))), np.zeros(0)
        return Supply(nothing_kw, nothing_kw, none, np.zeros(0, np.int64), *[none] * 5)
    site_ids, now = [contract.site_id for contract in contracts], clock.now()
    settled_on = {each.site_id: each.settled_on_id for each in contracts if each.settled_on_id}
    meter_ids, proving_ids = _offering_meters(contracts, increase), [c.meter_id for c in contracts]
    portfolio, reports = contracts[0].site.portfolio, latest([*{*meter_ids, *proving_ids}])
    window = Interval(intervals[0].start, intervals[-1].end)
    past = Past(site_ids, reports, now, meter_ids)
    quarters = Quarters.around(window)
    live_kw, minutes, delay_minutes = _live_readings(meter_ids, reports)
    report_minutes, shows_present = minutes + delay_minutes, delay_minutes <= FRESH_WITHIN / MINUTE

    load = _from_fresh_readings(site_forecasts(meter_ids, quarters))
    # A battery with its own meter may report its stored energy there.
    charges = reports | {
        site_id: last
        for site_id, meter_id in zip(site_ids, proving_ids, strict=True)
        if (last := reports.get(meter_id)) and last.stored_at
    }
    terms = agreed_terms(contracts)
    outlook = forecast_outlook(site_ids, load, terms, charges, past, only=settled_on)
    is_metered = np.isfinite(load.p50_kw).any(axis=1) & outlook.load.is_known.any(axis=1)
    is_metered &= np.equal(site_ids, proving_ids)
    outlook = _with_stand_ins(with_history(outlook, past, portfolio, quarters), contracts, live_kw)
    is_stated = np.isfinite((outlook.up if increase else outlook.down).power_kw).any(axis=1)
    can_settle = (is_metered | _has_baseline(contracts, reports)) & (
        outlook.load.is_known.any(axis=1) | is_stated
    )

    draws = _draws(site_ids, uses, window, increase)
    energy_of = partial(
        spare_kwh, draws=draws, start=hours_at(window.start), end=hours_at(window.end)
    )
    stated_kwh = energy_of(stated_stores(outlook, increase=increase))
    firm = firm_offer(outlook, window.hours, energy_of, stated_kwh, increase=increase)

    may_run = can_settle & past.has_readings & ~is_stated & (not increase)
    fitful, runs = _fitful(outlook, firm, may_run, past, portfolio, window, report_minutes)
    joins = (shows_present & may_pool)[fitful]
    runs = runs.of(joins)
    parts_kw = _whole_watts(runs.parts_kw())
    # A pool that gives nothing leaves its members what little they have alone.
    gives = parts_kw.any(axis=1)
    members = fitful[joins][gives]

    power_kw = _whole_watts(firm.power_kw) * can_settle[:, None]
    unstored_kw = np.minimum(_whole_watts(firm.unstored_kw), power_kw)
    power_kw[members], unstored_kw[members] = parts_kw[gives], 0
    presence, drawing_kw = np.ones(len(contracts)), np.zeros(len(contracts))
    presence[members] = runs.presence[gives].clip(*PRESENCE_RANGE)
    drawing_kw[members] = _whole_watts(runs.drawing_kw[gives])

    is_unseen = np.isin(np.arange(len(contracts)), fitful) & ~shows_present
    lack = np.select(
        [power_kw.any(axis=1), ~can_settle, firm.is_empty[:, 0], is_unseen],
        [Lack.NONE, Lack.NO_BASELINE, Lack.EMPTY_STORE, Lack.NO_LIVE_METER],
        Lack.NO_LOAD,
    )
    weights = power_kw / np.maximum(power_kw.sum(axis=1, keepdims=True), 1e-9)
    generator_share = (firm.generator_share * weights).sum(axis=1).clip(0, 1)
    columns = [quarters.column(interval.start) for interval in intervals]
    return Supply(
        power_kw[:, columns],
        unstored_kw[:, columns],
        firm.stored_kwh[:, 0],
        lack,
        generator_share=np.where(outlook.equipment.is_listed[:, 0], generator_share, np.nan),
        battery_share=(firm.battery_share * weights).sum(axis=1).clip(0, 1),
        report_minutes=report_minutes,
        presence=presence,
        drawing_kw=drawing_kw,
    )


def _from_fresh_readings(load: Forecasts) -> Forecasts:
    """Without them a forecast's band is uncalibrated, and takes a home's P10 for zero. Like days
    serve a late meter better."""
    is_stale = np.array([[Fallback.SILENT_METER in each] for each in load.fallbacks])
    p10_kw, p50_kw, p90_kw = np.where(is_stale, np.nan, [load.p10_kw, load.p50_kw, load.p90_kw])
    return replace(load, p10_kw=p10_kw, p50_kw=p50_kw, p90_kw=p90_kw)


def _offering_meters(contracts: Sequence[SiteContract], increase: bool) -> list[int]:
    """A load with its own meter can shed what that shows. Any other change must fit the site's
    connection, and so goes by the site's meter."""
    asset_ids = [each.settled_on_id for each in contracts if each.settled_on_id and not increase]
    loads = Asset.objects.filter(pk__in=asset_ids).exclude(kind__in=FEEDERS)
    own = set(loads.values_list("pk", flat=True))
    return [each.meter_id if each.settled_on_id in own else each.site_id for each in contracts]


def drawing_now(contracts: Sequence[SiteContract]) -> tuple[Floats, Floats]:
    """Each site's power by its newest live reading, NaN if that is stale; and how much of it the
    listed loads could shed now, within the contract."""
    if not contracts:
        return np.zeros(0), np.zeros(0)
    site_ids, now = [contract.site_id for contract in contracts], clock.now()
    reports = latest(site_ids)
    power_kw = _fresh_kw(site_ids, reports)
    equipment = equipment_of(site_ids, reports)
    base_kw = base_loads_kw(site_ids, equipment, Past(site_ids, reports, now))
    load_kw = column(np.nan_to_num(power_kw).clip(min=0))
    listed_kw = sum(equipment.devices.drawn_kw(load_kw, base_kw), equipment.flexible_kw)
    shed_kw = np.minimum(listed_kw, load_kw)
    if rows := [row for row, contract in enumerate(contracts) if contract.settled_on_id]:
        own_kw = fresh_power_kw([contracts[row].meter_id for row in rows])
        shed_kw[rows, 0] = np.nan_to_num(own_kw).clip(min=0)
    shed_kw = np.minimum(shed_kw, agreed_terms(contracts).most_down_kw)
    return power_kw, _whole_watts(shed_kw[:, 0])


def fresh_power_kw(meter_ids: Sequence[int]) -> Floats:
    """By each meter's newest live reading; NaN if that is stale."""
    return _fresh_kw(meter_ids, latest(meter_ids))


def _fresh_kw(meter_ids: Sequence[int], reports: Mapping[int, Latest]) -> Floats:
    fresh = {
        meter_id: last
        for meter_id, last in reports.items()
        if clock.now() - last.reported_until <= last.minutes * MINUTE + FRESH_WITHIN
    }
    return _live_readings(meter_ids, fresh)[0]


def _live_readings(site_ids: Sequence[int], reports: Mapping[int, Latest]) -> Floats:
    """Three rows: the newest power of each live meter that still reports, and its interval and
    delay in minutes."""
    now, live = clock.now(), {}
    for site_id, metering in metering_of([*reports]).items():
        last = reports[site_id]
        if metering.is_live and now <= metering.next_due(last.reported_until) + LIVE_WITHIN:
            live[site_id] = (last.power_kw, metering.minutes, metering.delay / MINUTE)
    return np.array([live.get(key, (np.nan, np.inf, np.inf)) for key in site_ids], float).T


def _with_stand_ins(
    outlook: Outlook, contracts: Sequence[SiteContract], live_kw: Floats
) -> Outlook:
    """For a load that is still unknown: the nominated power, or for a battery its live meter."""
    nominated_kw = column(np.array([contract.nominated_kw for contract in contracts], float))
    reading_kw = np.where(outlook.equipment.battery_kw > 0, column(live_kw), np.nan)
    load = outlook.load.otherwise(Band.around(nominated_kw, 0))
    return replace(outlook, load=load.otherwise(Band.around(reading_kw, READING_SPREAD)))


def _has_baseline(contracts: Sequence[SiteContract], reports: Mapping[int, Latest]) -> Flags:
    """A meter that still reports gives like days, or else the quarter hour before the event."""
    since = clock.now() - LOOK_BACK_DAYS * DAY
    reporting = {site_id for site_id, last in reports.items() if last.reported_until > since}
    return np.array([c.nominated_kw is not None or c.meter_id in reporting for c in contracts])


def _draws(
    site_ids: Sequence[int], uses: Mapping[int, Sequence[Use]], window: Interval, increase: bool
) -> Draws:
    """A use in the other direction gives no credit, as it may yet be cancelled or missed."""
    sign, spans = 1 if increase else -1, []
    for row, site_id in enumerate(site_ids):
        for use in uses.get(site_id, ()):
            change = use.change.merged()
            span = change.span if change else window
            spans.append(
                (row, hours_at(span.start), hours_at(max(span.end, use.recharge_from)), 0.0)
            )
            spans += [
                (row, hours_at(step.start), hours_at(step.end), sign * kw)
                for step, kw in change
                if sign * kw > 0
            ]
    rows, start, end, power_kw = np.reshape(spans, (-1, 4)).T
    return Draws(rows.astype(int), start, end, power_kw)


def _fitful(
    outlook: Outlook,
    firm: Firm,
    may_run: Flags,
    past: Past,
    portfolio: Portfolio,
    window: Interval,
    report_minutes: Floats,
) -> tuple[Ints, Runs]:
    """The rows whose devices draw only now and then, and what those could shed on like days."""
    equipment = outlook.equipment
    # Whoever is called must hold out for the whole event.
    held_kw = np.minimum(outlook.terms.most_down_kw, firm.stored_kwh / window.hours)
    most_kw = np.minimum(equipment.devices.rated_kw, held_kw) * (equipment.battery_kw == 0)
    rows = np.flatnonzero(may_run & (firm.power_kw.mean(axis=1) < LONE_SHARE * most_kw[:, 0]))
    with_lead = Quarters.around(Interval(window.start - LONGEST_LAG * QUARTER_HOUR, window.end))
    days = past.like_days(rows, portfolio, with_lead, in_step=True)
    shape = days.power_kw.shape
    load_kw = days.power_kw.reshape(len(rows), shape[1] * shape[2])
    heat_kw, car_kw = equipment.devices.of(rows).drawn_kw(load_kw, outlook.base_kw[rows])
    drawn_kw = np.where(np.isnan(load_kw), np.nan, np.minimum(heat_kw + car_kw, most_kw[rows]))
    lag = (
        np.nan_to_num(report_minutes[rows] / (QUARTER_HOUR / MINUTE), posinf=0).round().astype(int)
    )
    runs = Runs(drawn_kw.reshape(shape), days.was_called).once_seen(lag)
    chosen = runs.are_fitful(firm.power_kw[rows])
    return rows[chosen], runs.of(chosen)


def _whole_watts(power_kw: np.ndarray) -> Floats:
    """Downward, but for the noise of stored floats."""
    return np.floor((1000 * power_kw).round(1)) / 1000
