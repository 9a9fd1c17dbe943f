"""The sites that might serve an event. The planner works out which of them relieve the point."""

from collections.abc import Container, Iterable

from django.db.models import F, QuerySet

from aggregator.models import Booking, Event
from feids.consent.limits import PAUSED
from feids.models import Site, SiteContract


def contracts_for(event: Event) -> list[SiteContract]:
    return list(_in_force(event).select_related("site__standing").order_by("site_id"))


def second_records(event: Event, twins: list[list[int]]) -> set[int]:
    """Of each connection's sites one may serve: the one booked already, or else the oldest."""
    if not (everyone := [site_id for group in twins for site_id in group]):
        return set()
    contracts = _in_force(event).filter(site__in=Site.objects.filter(~PAUSED, pk__among=everyone))
    able = set(contracts.values_list("site", flat=True))
    own = Booking.objects.filter(event=event.pk, site__among=everyone).exclude(start=F("end"))
    booked = set(own.values_list("site", flat=True))
    return set(everyone) - {standing_for(group, booked, able) for group in twins}


def standing_for(twins: Iterable[int], *preferred: Container[int]) -> int:
    """Sites that share a meter count as one: the oldest, unless a preference decides first."""
    return min(twins, key=lambda key: (*(key not in among for among in preferred), key))


def _in_force(event: Event) -> QuerySet[SiteContract]:
    sites = event.portfolio.sites.filter(retired_at=None, customer__retired_at=None)
    if event.network:
        buses = [bus.index for bus in event.network.current_version().model.buses]
        sites = sites.filter(network=event.network, bus__in=buses)
    elif event.point:
        sites = sites.filter(connection_id__in=event.point.connection_ids)
    else:
        sites = sites.filter(network=None)
    day = event.start.astimezone(event.portfolio.zone).date()
    return SiteContract.objects.with_rebound().in_force_on(day).filter(site__in=sites)
