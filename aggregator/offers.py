"""What the portfolio can offer for one event, in the planner's terms."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
from django.db.models import F, QuerySet

from aggregator.availability import available_intervals
from aggregator.models import DrTransaction, Event
from aggregator.planning import Offer, Offers
from aggregator.track_record import prior_of, track_record
from feids.forecasts.flexibility import flexibility_kw
from feids.models import Flag, SiteContract
from feids.openadr2.absences import absences
from timeseries import clock
from timeseries.intervals import DAY, Interval

State = DrTransaction.State
INTERVAL_MINUTES = 15
# Far enough for the longest rest time, and for the whole of the event's month.
BOOKINGS_WITHIN = 32 * DAY


def contracts_for(event: Event) -> list[SiteContract]:
    """Of the sites that might serve. The planner works out which of them relieve the point."""
    sites = event.portfolio.sites.filter(retired_at=None, customer__retired_at=None)
    if event.network:
        buses = [bus.index for bus in event.network.current_version().model.buses]
        sites = sites.filter(network=event.network, bus__in=buses)
    elif event.point:
        sites = sites.filter(connection_id__in=event.point.connection_ids)
    else:
        sites = sites.filter(network=None)
    day = event.start.astimezone(event.portfolio.zone).date()
    contracts = SiteContract.objects.in_force_on(day).filter(site__in=sites)
    return list(contracts.select_related("site__standing").order_by("site_id"))


def offers_for(
    event: Event, contracts: Sequence[SiteContract], buyer_price: Decimal, *, increase: bool
) -> Offers:
    bookings, unsettled = defaultdict(list), Counter[int]()
    for site_id, start, end, state in _other_bookings(event).values_list(
        "site", "start", "end", "state"
    ):
        bookings[site_id].append(Interval(start, end))
        unsettled[site_id] += state in (State.RESERVED, State.ISSUED, State.ACTIVE)
    intervals, now, zone = event.requested.intervals, clock.now(), event.portfolio.zone
    offers, excluded, unreachable = [], set(event.excluded_sites), _unreachable_sites(event)
    absent = absences([contract.site_id for contract in contracts], event.start)
    for contract, most_kw in zip(contracts, _most_kw(event, contracts, increase), strict=True):
        site, price = contract.site, contract.price_at(buyer_price)
        is_free = available_intervals(
            contract, intervals, bookings[site.pk], absent[site.pk], now, zone
        )
        can_serve = [
            free and site.pk not in unreachable and kw > 0 and kw >= contract.min_kw
            for free, kw in zip(is_free, most_kw, strict=True)
        ]
        record = track_record(site)
        # Turns that are booked count already, or a day's requests would all go to the same sites.
        record = replace(record, turns_ahead=record.turns_ahead + unsettled[site.pk])
        offers.append(
            Offer(
                site=str(site.pk),
                bus=site.bus if event.network_id else None,
                price=float(price),
                penalty=float(price * contract.penalty_share),
                min_kw=contract.min_kw,
                max_kw=[
                    kw if serves else 0.0
                    for kw, serves in zip(most_kw, _longest_run(can_serve), strict=True)
                ],
                reliability=record.reliability(prior_of(site)),
                absolute_fairness=record.absolute_fairness(),
                capacity_fairness=record.capacity_fairness(),
                requests=record.requests,
                average_kw=record.average_kw(),
                longest_run=contract.longest_minutes
                and contract.longest_minutes // INTERVAL_MINUTES,
                excluded=site.pk in excluded,
                rebound_share=contract.rebound_share,
                rebound_intervals=math.ceil(contract.rebound_minutes / INTERVAL_MINUTES),
            )
        )
    return Offers.of(offers)


def _most_kw(event: Event, contracts: Sequence[SiteContract], increase: bool) -> list[list[float]]:
    """Sites × intervals: the forecast flexibility, or the contract's where there is no forecast."""
    site_ids = [contract.site_id for contract in contracts]
    found = flexibility_kw(site_ids, event.requested.intervals, event_hours=event.window.hours)
    agreed_kw = [c.max_increase_kw if increase else c.max_reduction_kw for c in contracts]
    # Down to whole watts, which also drops the noise of the stored floats.
    forecast_kw = np.floor((1000 * (found.up_kw if increase else found.down_kw)).round(1)) / 1000
    return np.fmin(forecast_kw, np.reshape(agreed_kw, (-1, 1))).tolist()


def _unreachable_sites(event: Event) -> set[int]:
    """Those whose gateway once reported, and has now been silent for a day."""
    silent = Flag.objects.filter(kind=Flag.Kind.SILENT, end=None, start__lt=clock.now() - DAY)
    return set(silent.filter(site__portfolio=event.portfolio).values_list("site", flat=True))


def _other_bookings(event: Event) -> QuerySet[DrTransaction]:
    nearby = DrTransaction.objects.filter(
        event__portfolio=event.portfolio,
        end__gt=event.start - BOOKINGS_WITHIN,
        start__lt=event.end + BOOKINGS_WITHIN,
    )
    return nearby.exclude(start=F("end")).exclude(event=event).order_by()


def _longest_run(is_free: list[bool]) -> list[bool]:
    """A booking is one span of time, so it cannot reach across a gap."""
    text = "".join("x" if free else " " for free in is_free)
    run = max(text.split(" "), key=len)
    first = text.index(run)
    return [first <= index < first + len(run) for index in range(len(is_free))]
