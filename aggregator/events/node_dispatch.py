"""An operator's order to one DVN. The node works it out, and it then runs as any event does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal

import numpy as np
from django.db import transaction

from aggregator.bookings.holds import book, restate
from aggregator.bookings.locks import lock_sites
from aggregator.bookings.records import event_record
from aggregator.bookings.track_record import counted_share
from aggregator.events.lifecycle import dispatch_event
from aggregator.events.plans import reserve
from aggregator.events.requests import check_timing
from aggregator.events.sales import claim_reference
from aggregator.models import Event
from aggregator.monitoring.grid_check import EventGuard
from aggregator.planning import Offers
from aggregator.selection.candidates import contracts_for
from aggregator.selection.offers import offers_for
from blockchain import ledger
from dvn.dispatch import (
    DEFAULT_ACCURACY_KW,
    Dispatch,
    Problem,
    Resource,
    ResourceKind,
    Unit,
    dispatch,
)
from dvn.equipment import resources_of, steps_by_asset
from dvn.membership import nodes_of
from dvn.models import VirtualNode
from feids.forecasts.baselines import site_baselines
from feids.models import Site, SiteContract
from feids.readings.conditions import prices
from grid.documents import Flags, Floats
from grid.models import Network
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import MINUTE, QUARTER_HOUR, Interval
from timeseries.schedule import Schedule

MAX_STEPS = 240
# After each solve, the sites that the grid does not bear keep this share of their volume.
KEPT_SHARES = (0.5, 0.5, 0.0, 0.0, 0.0)
SOLVE_SECONDS = 5.0


@dataclass(frozen=True)
class Wish:
    """Load dispatch; or with no `target_kw`, time-of-use at the portfolio's stored prices."""

    node: VirtualNode
    network: Network | None
    reference: str
    window: Interval
    control: Site.Control
    price_per_mwh: Decimal
    target_kw: float | None = None
    is_absolute: bool = False
    step: timedelta = QUARTER_HOUR
    accuracy_kw: float = DEFAULT_ACCURACY_KW

    @property
    def facts(self) -> dict[str, object]:
        return {
            "node": self.node.subject,
            "scheme": "time_of_use" if self.target_kw is None else "load_dispatch",
            "control": self.control.value,
            "targetKw": self.target_kw,
            "isAbsolute": self.is_absolute,
        }


@transaction.atomic
def start_dispatch(wish: Wish, operator_id: int | None) -> Event:
    event = _event_for(wish)
    lock_sites(event)
    in_force = contracts_for(event)
    node_of = nodes_of(event.portfolio, [contract.site_id for contract in in_force])
    contracts = [contract for contract in in_force if node_of[contract.site_id] == wish.node.pk]
    if not any(contract.site.control == wish.control for contract in contracts):
        message = f"This DVN has no {wish.control.value} site with a contract on that network."
        raise InputError(message, field="control")
    intervals = event.requested.intervals
    resources = resources_of([contract.site_id for contract in contracts], intervals)
    price = wish.price_per_mwh / 1000
    down, up = (
        offers_for(event, contracts, price, increase=increase, may_pool=False)
        for increase in (False, True)
    )
    # A site may move either way. What curtails shows in an increase; the rest, in a reduction.
    battery_share = np.fmin(down.battery_share, 1 - up.generator_share)
    offers = replace(down, generator_share=up.generator_share, battery_share=battery_share)
    problem = Problem(
        units=_units(wish, event, contracts, resources, down, up),
        hours=[interval.hours for interval in intervals],
        target_kw=wish.target_kw,
        is_absolute=wish.is_absolute,
        prices=_market_prices(event) if wish.target_kw is None else None,
        accuracy_kw=wish.accuracy_kw,
        time_limit_s=SOLVE_SECONDS,
    )
    result = _within_grid_limits(problem, offers, EventGuard(event, intervals))
    _refuse_if_useless(problem, result)
    _set_terms(event, problem, result)

    bookings, worked_out, rows = [], {}, iter(result.resource_kw)
    for contract, unit, site_kw in zip(contracts, problem.units, result.site_kw, strict=True):
        own_rows = iter([next(rows) for _ in unit.resources])
        if change := Schedule.of(intervals, site_kw).trimmed():
            bookings.append(restate(book(event, contract, offers, wish.node.pk, price), change))
            usual = Schedule.of(intervals, np.broadcast_to(unit.usual_kw, len(intervals)))
            worked_out[contract.site_id] = {
                "baseline": usual if wish.is_absolute else Schedule(),
                "assets": steps_by_asset(resources.get(contract.site_id, {}), own_rows, intervals),
            }
    reserve(bookings)
    facts = {"operatorID": operator_id, "gridChecked": wish.network is not None, **wish.facts}
    ledger.append(event_record(event, "dispatch.entered", "oadrDistributeEvent", **facts))
    dispatch_event(event, worked_out)
    return event


def _event_for(wish: Wish) -> Event:
    window, intervals = check_timing(wish.window), wish.window.split(wish.step)
    if window.start < clock.now():
        raise InputError("The start is in the past.", field="start")
    if len(intervals) > MAX_STEPS:
        raise InputError("By the minute, a dispatch may last 4 hours at most.", field="end")
    claim_reference(wish.node.portfolio, wish.reference)
    return Event(
        portfolio=wish.node.portfolio,
        network=wish.network,
        reference=wish.reference,
        start=window.start,
        end=window.end,
        requested=Schedule.of(intervals, [0] * len(intervals)),
        sale_price_per_mwh=wish.price_per_mwh,
        first_request=wish.facts,
    )


def _units(
    wish: Wish,
    event: Event,
    contracts: Sequence[SiteContract],
    resources: dict[int, dict[int, Resource]],
    down: Offers,
    up: Offers,
) -> list[Unit]:
    """Sites under the other kind of control cannot move, but count towards an absolute target."""
    intervals = event.requested.intervals
    hours = np.array([interval.hours for interval in intervals])
    most_down_kw, most_up_kw = down.within_stores(hours), up.within_stores(hours)
    usual_kw = np.array([b.power_kw for b in site_baselines(event.portfolio, contracts, intervals)])
    if wish.is_absolute and (unknown := np.flatnonzero(np.isnan(usual_kw).any(axis=1))).size:
        site = contracts[unknown[0]].site.reference
        message = f"Site {site} has no baseline, so the DVN's total is unknown. Give a change."
        raise InputError(message, field="scheme")
    units = []
    for row, contract in enumerate(contracts):
        site = contract.site
        may_serve = _longest_run(contract, intervals, most_down_kw[row] + most_up_kw[row] > 0)
        may_serve &= site.control == wish.control
        down_kw, up_kw = most_down_kw[row] * may_serve, most_up_kw[row] * may_serve
        # A site with no assets on record is one flexible load.
        assets = [*resources.get(site.pk, {}).values()] or [
            Resource(ResourceKind.LOAD, down_kw, up_kw)
        ]
        units.append(
            Unit(
                resources=assets,
                price=down.price[row],
                reliability=down.reliability[row],
                counted=counted_share(site),
                min_kw=contract.min_kw,
                most_down_kw=down_kw,
                most_up_kw=up_kw,
                usual_kw=np.nan_to_num(usual_kw[row]),
                contracted_kw=site.contracted_kw or math.inf,
            )
        )
    return units


def _longest_run(contract: SiteContract, intervals: Sequence[Interval], is_free: Flags) -> Flags:
    """From its first free interval, for as long as its contract allows."""
    if not contract.longest_minutes:
        return is_free
    end = intervals[int(is_free.argmax())].start + contract.longest_minutes * MINUTE
    return is_free & [interval.end <= end for interval in intervals]


def _market_prices(event: Event) -> Floats:
    intervals = event.requested.intervals
    known = prices(event.portfolio_id, intervals)
    if np.isnan(known).any():
        at = intervals[int(np.isnan(known).argmax())].start.astimezone(event.portfolio.zone)
        raise InputError(f"No price is stored for {at:%Y-%m-%d %H:%M %Z}.", field="scheme")
    return known


def _within_grid_limits(problem: Problem, offers: Offers, guard: EventGuard) -> Dispatch:
    result = dispatch(problem)
    for kept in KEPT_SHARES:
        if guard.is_safe(offers, result.site_kw):
            return result
        units, borne_kw = list(problem.units), np.zeros(result.site_kw.shape)
        for row in np.flatnonzero(result.site_kw.any(axis=1)).tolist():
            borne_kw[row] = result.site_kw[row]
            if not guard.is_safe(offers, borne_kw):
                most_kw, borne_kw[row] = kept * abs(result.site_kw[row]), 0
                units[row] = replace(
                    units[row],
                    most_down_kw=np.minimum(units[row].most_down_kw, most_kw),
                    most_up_kw=np.minimum(units[row].most_up_kw, most_kw),
                )
        problem = replace(problem, units=units)
        result = dispatch(problem)
    if not guard.is_safe(offers, result.site_kw):
        raise InputError("No dispatch was found that keeps the grid within its limits.")
    return result


def _refuse_if_useless(problem: Problem, result: Dispatch) -> None:
    if miss_kw := abs(result.shortfall_kw).max():
        raise InputError(
            f"Within their contracts and the grid's limits, the sites miss this by up to "
            f"{miss_kw:,.3f} kW. Ask for less, or allow a coarser accuracy.",
            field="target_kw",
        )
    if not result.site_kw.round(3).any():
        is_load_dispatch = problem.prices is None
        cause = (
            "The sites draw that already" if is_load_dispatch else "No change pays at the prices"
        )
        raise InputError(f"{cause}, so there is nothing to dispatch.")


def _set_terms(event: Event, problem: Problem, result: Dispatch) -> None:
    """Under time-of-use, less consumption earns the market's price, and more costs it."""
    total_kw = np.array([unit.counted for unit in problem.units]) @ result.site_kw.round(3)
    event.requested = event.ordered = Schedule.of(event.requested.intervals, total_kw)
    worth = np.full(len(total_kw), float(event.terms.price_per_kwh(math.nan)))
    if problem.prices is not None:
        worth = -np.sign(total_kw) * problem.prices + 0
    event.prices_per_kwh = [Decimal(f"{price:.8f}") for price in worth]
    event.fix_terms()
    event.save()
