"""What the portfolio can offer for one event, in the planner's terms."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from aggregator.bookings.track_record import prior_of, track_record
from aggregator.models import Event
from aggregator.planning import Offer, Offers, Reason
from aggregator.selection.availability import noticed_kw, obstacles
from aggregator.selection.diaries import diaries_of, uses_of
from dvn.delivery.monitoring import RESPONSE_MINUTES
from dvn.membership import known_nodes
from feids.forecasts.supply import Lack, Supply, supply
from feids.models import Site, SiteContract
from grid.congestion import relief_shares
from timeseries import clock
from timeseries.intervals import MINUTE, Interval

INTERVAL_MINUTES = 15
LONGEST_REBOUND_MINUTES = 240
# These go by the forecast, and do not keep out a member of a pool whose meter shows it drawing.
LACKS_LOAD = (Reason.NO_LOAD, Reason.BELOW_MINIMUM)
LACKS = {
    Lack.NONE: Reason.BELOW_MINIMUM,
    Lack.NO_BASELINE: Reason.NO_BASELINE,
    Lack.NO_LOAD: Reason.NO_LOAD,
    Lack.EMPTY_STORE: Reason.EMPTY_STORE,
    Lack.NO_LIVE_METER: Reason.NO_LIVE_METER,
}


def offers_for(
    event: Event,
    contracts: Sequence[SiteContract],
    buyer_price: Decimal,
    *,
    increase: bool,
    intervals: Sequence[Interval] = (),
    may_pool: bool = True,
    is_told: bool = False,
) -> Offers:
    """By default for the whole event. With `is_told`, its booked sites need no new notice."""
    intervals, site_ids = intervals or event.requested.intervals, [c.site_id for c in contracts]
    diaries, unsettled = diaries_of(event, site_ids, is_told)
    now, zone, nodes = clock.now(), event.portfolio.zone, known_nodes(site_ids)
    barriers = [obstacles(c, intervals, diaries[c.site_id], now, zone) for c in contracts]
    excluded, shares = set(event.excluded_sites), shares_of(event, [c.site for c in contracts])
    pools = [
        may_pool and _can_be_called(c) and not any(barred) and c.site_id not in excluded and share
        for c, barred, share in zip(contracts, barriers, shares, strict=True)
    ]
    uses = uses_of(event, site_ids, intervals[0])
    found = supply(
        contracts, intervals, increase=increase, uses=uses, may_pool=np.array(pools, bool)
    )
    offers = []
    for row, contract in enumerate(contracts):
        site, price = contract.site, float(contract.price_at(buyer_price))
        if (diary := diaries[site.pk]).told:
            most_kw = noticed_kw(contract, intervals, diary, now, 1 if increase else -1)
            found.power_kw[row] = np.minimum(found.power_kw[row], most_kw)
        record = track_record(site)
        # Turns that are booked count already, or a day's requests would all go to the same sites.
        record = replace(record, turns_ahead=record.turns_ahead + unsettled[site.pk])
        is_bound = site.control == Site.Control.EXPLICIT
        offers.append(
            Offer(
                site=str(site.pk),
                bus=site.bus if event.network_id else None,
                price=price,
                penalty=price * float(contract.penalty_share) * is_bound,
                fee=float(contract.availability_fee_per_kw_hour),
                reliability=record.reliability(prior_of(site)),
                absolute_fairness=record.absolute_fairness(),
                capacity_fairness=record.capacity_fairness(),
                requests=record.requests,
                average_kw=record.average_kw(),
                longest_run=contract.longest_minutes
                and contract.longest_minutes // INTERVAL_MINUTES,
                excluded=site.pk in excluded,
                can_stand_by=_can_be_called(contract),
                dvn=str(nodes.get(site.pk, 0)),
                vendor=site.vendor,
                **_volumes(contract, found, row, barriers[row], increase),
                **_equipment(contract, found, row, event.window),
            )
        )
    return Offers.of(offers)


def shares_of(event: Event, sites: Sequence[Site]) -> list[float]:
    """What a kW at each site is worth at the event's congestion point."""
    model = event.network.current_version().model if event.network else None
    if model is None or event.element is None or event.element not in model:
        return [1.0] * len(sites)
    indices = (bus.index for bus in model.buses)
    by_bus: dict[int | None, float] = dict(
        zip(indices, relief_shares(model, event.element).tolist(), strict=True)
    )
    return [by_bus.get(site.bus, 0.0) for site in sites]


def _can_be_called(contract: SiteContract) -> bool:
    """At a moment's notice, as a site on standby is."""
    return contract.site.control == Site.Control.EXPLICIT and not contract.notice_minutes


def _volumes(
    contract: SiteContract, found: Supply, row: int, barriers: list[Reason | None], increase: bool
) -> dict[str, Any]:
    # A member of a pool that is called gives what it draws, which is far more than its part.
    is_pooled, drawing_kw = found.presence[row] < 1, float(found.drawing_kw[row])
    power_kw = found.power_kw[row].tolist()
    can_serve = [
        not barred and kw > 0 and (drawing_kw if is_pooled else kw) >= contract.min_kw
        for barred, kw in zip(barriers, power_kw, strict=True)
    ]
    agreed_kw = contract.max_increase_kw if increase else contract.max_reduction_kw
    lack = LACKS[Lack(found.lack[row])] if agreed_kw else Reason.OTHER_DIRECTION
    # A pool's member is called whatever its forecast says, so that must not hide a barrier.
    is_barred = all(barriers) or (any(barriers) and lack in LACKS_LOAD)
    return {
        "max_kw": [
            kw * serves for kw, serves in zip(power_kw, _longest_run(can_serve), strict=True)
        ],
        "min_kw": 0.0 if is_pooled else contract.min_kw,
        "unstored_kw": found.unstored_kw[row],
        "stored_kwh": _finite(found.stored_kwh[row]),
        "presence": found.presence[row],
        "drawing_kw": drawing_kw,
        "obstacle": next(filter(None, barriers)) if is_barred else lack,
    }


def _equipment(contract: SiteContract, found: Supply, row: int, window: Interval) -> dict[str, Any]:
    curtailed = _finite(found.generator_share[row])
    if curtailed is None and contract.site.kind == Site.Kind.CONSUMER:
        curtailed = 0.0
    share, minutes = contract.expected_rebound_share, contract.rebound_minutes
    if contract.rebound_share is None:
        # A device takes back what it put off at about the rate at which it did so.
        share *= 1 - (curtailed or 0)
        minutes = max(minutes, min(window.duration // MINUTE, LONGEST_REBOUND_MINUTES))
    return {
        "generator_share": curtailed,
        "battery_share": found.battery_share[row],
        "reaction_minutes": _finite(found.report_minutes[row] + RESPONSE_MINUTES),
        "rebound_share": share,
        "rebound_intervals": math.ceil(minutes / INTERVAL_MINUTES),
    }


def _longest_run(is_free: list[bool]) -> list[bool]:
    """A booking is one span of time, so it cannot reach across a gap."""
    text = "".join("x" if free else " " for free in is_free)
    run = max(text.split(" "), key=len)
    first = text.index(run)
    return [first <= index < first + len(run) for index in range(len(is_free))]


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
