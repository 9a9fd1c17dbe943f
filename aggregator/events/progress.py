"""An event as it stands now: ordered against delivered, the loading, and each site's state."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from django.db import models
from django.utils.translation import gettext_lazy as _

from aggregator.bookings.delivery import Delivery, Floats, measure
from aggregator.events.trusting import asked_as_metered_kw, awaited_readings, on_trust
from aggregator.models import Booking, Event
from aggregator.selection.loading import metered_loading_percent
from aggregator.settlement.outcomes import COMPLETED_FROM
from dvn.delivery.monitoring import Conduct
from dvn.forecasts.stored import sum_known
from dvn.models import VirtualNode, Watch
from feids.models import Setpoint
from feids.readings.metering import Metering, metering_of
from grid.documents import Flags
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, QUARTER_HOUR, Interval

State = Booking.State


class SiteState(models.TextChoices):
    """Those that need attention come first."""

    SILENT = "silent", _("Silent")
    FAILED = "failed", _("Failed")
    SHORT = "short", _("Falling short")
    OPTED_OUT = "opted_out", _("Opted out")
    UNMEASURED = "unmeasured", _("No baseline")
    RESERVED = "reserved", _("Reserved")
    STANDBY = "standby", _("On standby")
    SENT = "sent", _("Sent")
    FETCHED = "fetched", _("Fetched")
    OPTED_IN = "opted_in", _("Opted in")
    AWAITED = "awaited", _("Readings awaited")
    DELIVERING = "delivering", _("Delivering")
    STOOD_DOWN = "stood_down", _("Stood down")
    COMPLETED = "completed", _("Completed")
    RELEASED = "released", _("Not called")
    CANCELLED = "cancelled", _("Cancelled")


TROUBLED = (SiteState.SILENT, SiteState.FAILED, SiteState.SHORT, SiteState.OPTED_OUT)


@dataclass(frozen=True)
class SiteProgress:
    booking: Booking
    state: SiteState
    asked_kw: float
    change_kw: float


@dataclass(frozen=True)
class NodeProgress:
    node: VirtualNode
    sites: list[SiteProgress]

    @property
    def counts(self) -> dict[SiteState, int]:
        return dict(Counter(site.state for site in self.sites))

    @property
    def asked_kw(self) -> float:
        return sum(site.asked_kw for site in self.sites)

    @property
    def change_kw(self) -> float:
        """A site that is silent gives nothing, whatever it last reported."""
        known = [site for site in self.sites if not np.isnan(site.change_kw)]
        heard_kw = (site.change_kw for site in known if site.state != SiteState.SILENT)
        return sum(heard_kw) if known else np.nan


@dataclass(frozen=True, eq=False)
class Progress:
    """The arrays follow `intervals`, and are NaN where readings are still to come."""

    intervals: list[Interval]
    baseline_kw: Floats
    ordered_kw: Floats
    delivered_kw: Floats
    loading_percent: Floats
    # Asked of sites whose readings are not due yet.
    awaited_kw: Floats
    # If those sites follow their setpoints, and with coarse meters judged on whole readings.
    trusted_kw: Floats
    trusted_loading_percent: Floats
    sites: list[SiteProgress]

    @property
    def latest(self) -> int | None:
        known = np.flatnonzero(~np.isnan(self.delivered_kw))
        return int(known[-1]) if len(known) else None

    @property
    def counts(self) -> dict[SiteState, int]:
        return dict(Counter(site.state for site in self.sites))

    @property
    def troubled(self) -> int:
        return sum(site.state in TROUBLED for site in self.sites)

    @property
    def nodes(self) -> list[NodeProgress]:
        """In the order of their sites that most need attention."""
        nodes: dict[int, NodeProgress] = {}
        for site in self.sites:
            node = site.booking.node
            nodes.setdefault(node.pk, NodeProgress(node, [])).sites.append(site)
        return list(nodes.values())


def progress_of(event: Event) -> Progress:
    intervals, now = shown_intervals(event), clock.now()
    delivery = measure(event, intervals)
    metering = metering_of([booking.meter_id for booking in delivery.bookings])
    shown, due_kw = _reported(delivery, now), asked_as_metered_kw(delivery, metering)
    is_awaited = awaited_readings(delivery, metering, now)
    trusted = on_trust(delivery, due_kw, is_awaited)

    def total_kw(power_kw: Floats) -> Floats:
        return np.where(shown, power_kw.sum(axis=0), np.nan)

    def loading_of(each: Delivery) -> Floats:
        loading = metered_loading_percent(event, each) if shown.any() else np.nan
        return np.where(shown, loading, np.nan)

    loading = loading_of(delivery)
    is_same = np.allclose(trusted.proven_change_kw[:, shown], delivery.proven_change_kw[:, shown])
    rank = {state: place for place, state in enumerate(SiteState)}
    sites = _sites_progress(event, delivery, metering, due_kw)
    return Progress(
        intervals,
        baseline_kw=sum_known(delivery.baseline_kw),
        ordered_kw=np.array(event.owed.sample(intervals)),
        delivered_kw=total_kw(delivery.proven_change_kw),
        loading_percent=loading,
        awaited_kw=(delivery.asked_kw * is_awaited).sum(axis=0),
        trusted_kw=total_kw(trusted.proven_change_kw),
        trusted_loading_percent=loading if is_same else loading_of(trusted),
        sites=sorted(sites, key=lambda site: (rank[site.state], -abs(site.asked_kw))),
    )


def shown_intervals(event: Event) -> list[Interval]:
    return event.window.split(MINUTE if event.window.duration <= 2 * HOUR else QUARTER_HOUR)


def sites_progress(event: Event, delivery: Delivery) -> list[SiteProgress]:
    """Of the bookings that were measured, which need not be all of the event's."""
    metering = metering_of([booking.meter_id for booking in delivery.bookings])
    return _sites_progress(event, delivery, metering, asked_as_metered_kw(delivery, metering))


def _sites_progress(
    event: Event, delivery: Delivery, metering: Mapping[int, Metering], due_kw: Floats
) -> list[SiteProgress]:
    site_ids = [booking.site_id for booking in delivery.bookings]
    issued = Setpoint.objects.filter(event_id=event.pk, site__among=site_ids)
    setpoints = issued.only("opt", "fetched_at").in_bulk()
    failing = failing_sites(event, {booking.node_id for booking in delivery.bookings})
    return [
        _site_progress(delivery, row, setpoints.get(booking.pk), failing, metering, due_kw[row])
        for row, booking in enumerate(delivery.bookings)
    ]


def failing_sites(event: Event, node_ids: Collection[int]) -> dict[int, int]:
    """By its id, the conduct of each site that one of these nodes has found failing."""
    watches = Watch.objects.filter(event_id=event.pk, node__among=node_ids)
    conducts = watches.values_list("conduct", flat=True)
    return {int(key): each["conduct"] for watch in conducts for key, each in watch.items()}


def _reported(delivery: Delivery, now: datetime) -> Flags:
    """Intervals with readings. A fresh one waits for its stragglers, or it would show as a dip."""
    has_reading = ~np.isnan(delivery.metered_kw)
    is_awaited = np.zeros_like(has_reading)
    is_awaited[:, 1:] = has_reading[:, :-1] & ~has_reading[:, 1:]
    is_awaited[:, :1] = ~has_reading[:, :1]
    is_fresh = np.array([interval.end > now - 2 * MINUTE for interval in delivery.intervals])
    return (has_reading & delivery.is_booked).any(axis=0) & ~(is_fresh & is_awaited.any(axis=0))


def _site_progress(
    delivery: Delivery,
    row: int,
    setpoint: Setpoint | None,
    failing: dict[int, int],
    metering: Mapping[int, Metering],
    due_kw: Floats,
) -> SiteProgress:
    booking, now = delivery.bookings[row], clock.now()
    meter = metering[booking.meter_id]
    if not booking.change:
        return SiteProgress(booking, SiteState(booking.state), 0.0, np.nan)
    heard = np.flatnonzero(~np.isnan(delivery.metered_kw[row]) & delivery.is_booked[row])
    asked_kw, change_kw, heard_until = booking.change.power_kw[0], np.nan, booking.start
    if len(heard):
        asked_kw, change_kw = delivery.asked_kw[row, heard[-1]], delivery.change_kw[row, heard[-1]]
        heard_until = delivery.intervals[heard[-1]].end

    if booking.state not in (State.ISSUED, State.ACTIVE):
        state = SiteState(booking.state)
    elif setpoint and setpoint.opt == Setpoint.Opt.OUT:
        state = SiteState.OPTED_OUT
    elif conduct := failing.get(booking.site_id):
        state = SiteState.SILENT if conduct == Conduct.SILENT else SiteState.SHORT
    elif now < booking.end and not booking.change.within(Interval(now, booking.end)).volume_kwh:
        state = SiteState.STOOD_DOWN
    elif heard_until < booking.end and meter.is_overdue(heard_until, now):
        state = SiteState.SILENT
    elif len(heard) and np.isnan(change_kw):
        state = SiteState.UNMEASURED
    elif len(heard):
        is_enough = change_kw * np.sign(asked_kw) >= COMPLETED_FROM * abs(due_kw[heard[-1]])
        state = SiteState.DELIVERING if is_enough else SiteState.SHORT
    elif now >= booking.start + meter.is_live * meter.minutes * MINUTE:
        state = SiteState.AWAITED
    elif setpoint and setpoint.opt == Setpoint.Opt.IN:
        state = SiteState.OPTED_IN
    else:
        state = SiteState.FETCHED if setpoint and setpoint.fetched_at else SiteState.SENT
    return SiteProgress(booking, state, asked_kw, change_kw)
