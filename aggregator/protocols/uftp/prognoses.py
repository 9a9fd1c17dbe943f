"""D-Prognoses: what our connections behind a congestion point are expected to draw."""

from collections.abc import Sequence
from uuid import UUID

import numpy as np
from django.db import transaction

from aggregator.models import Booking, CongestionPoint, DsoContract
from aggregator.protocols.uftp.isps import Period
from aggregator.protocols.uftp.models import Link, Prognosis
from aggregator.protocols.uftp.outgoing import lock_link, send
from aggregator.protocols.uftp.wire import Part
from aggregator.selection.loading import usual_load_kw
from feids.models import Site
from grid.congestion import relieving_buses
from timeseries import clock
from timeseries.intervals import DAY, Interval
from timeseries.schedule import Schedule

State = Booking.State
# In a meshed network, a site is behind a point that carries at least this share of its power.
BEHIND_FROM_SHARE = 0.5


def expected_power(point: CongestionPoint, isps: Sequence[Interval]) -> Schedule:
    """The sites' forecasts, with what has been ordered of them and their rebound."""
    sites = _sites_behind(point)
    power_kw = usual_load_kw(sites, isps).sum(axis=0) if sites else np.zeros(len(isps))
    bookings = Booking.objects.filter(
        site__in=sites, start__lt=isps[-1].end, end__gt=isps[0].start - DAY
    ).exclude(state=State.RESERVED)
    for booking in bookings:
        if booking.owed:
            power_kw += np.add(booking.owed.means(isps), booking.rebound.means(isps))
    return Schedule.of(isps, power_kw)


@transaction.atomic
def send_prognosis(link: Link, point: CongestionPoint, period: Period) -> Prognosis:
    """A new revision, unless the DSO has these very figures."""
    lock_link(link)
    power = expected_power(point, period.isps)
    known = Prognosis.objects.filter(point=point, day=period.day).first()
    if known and known.power == power and not known.message.reason:
        return known
    prognosis = known or Prognosis(point=point, day=period.day, revision=0)
    prognosis.revision, prognosis.power = prognosis.revision + 1, power
    values = period.heading(point.reference) | {"Revision": prognosis.revision}
    prognosis.message = send(link, Part("D-Prognosis", values, period.elements(power)))
    prognosis.save()
    return prognosis


def prognosis_to_cite(link: Link, point: CongestionPoint, period: Period) -> UUID | None:
    """A DSO may reject an offer for a day that has none, so one is sent ahead of the offer."""
    if link.prognosis_hour is None:
        return None
    known = Prognosis.objects.filter(point=point, day=period.day).first()
    return (known or send_prognosis(link, point, period)).message.message_id


def send_tomorrows(link: Link, *, again: bool = False) -> int:
    """Returns the number of points that are covered."""
    tomorrow = Period(Period.around(clock.now(), link.zone).day + DAY, link.zone)
    if not DsoContract.objects.in_force_on(tomorrow.day).filter(dso=link.dso_id).exists():
        return 0
    for point in (points := link.points()):
        if again or not Prognosis.objects.filter(point=point, day=tomorrow.day).exists():
            send_prognosis(link, point, tomorrow)
    return len(points)


def _sites_behind(point: CongestionPoint) -> list[Site]:
    sites = point.dso.portfolio.sites.filter(retired_at=None, customer__retired_at=None)
    if point.network is None or point.element is None:
        return list(sites.filter(connection_id__in=point.connection_ids))
    shares = relieving_buses(point.network.current_version().model, point.element)
    buses = [bus for bus, share in shares.items() if share >= BEHIND_FROM_SHARE]
    return list(sites.filter(network=point.network, bus__in=buses))
