"""An event as it stands now: ordered against delivered, the loading, and each site's state."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from django.db import models
from django.utils.translation import gettext_lazy as _

from aggregator.delivery import Delivery, Floats, measure
from aggregator.loading import metered_loading_percent
from aggregator.models import DrTransaction, Event
from aggregator.settlement import COMPLETED_FROM
from dvn.delivery.monitoring import Conduct
from dvn.models import Watch
from feids.models import Setpoint
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, QUARTER_HOUR, Interval

State = DrTransaction.State
# Long enough for a meter that reports every quarter of an hour.
SILENT_AFTER = QUARTER_HOUR + 2 * MINUTE


class SiteState(models.TextChoices):
    """Those that need attention come first."""

    SILENT = "silent", _("Silent")
    FAILED = "failed", _("Failed")
    SHORT = "short", _("Falling short")
    OPTED_OUT = "opted_out", _("Opted out")
    UNMEASURED = "unmeasured", _("No baseline")
    RESERVED = "reserved", _("Reserved")
    SENT = "sent", _("Sent")
    FETCHED = "fetched", _("Fetched")
    OPTED_IN = "opted_in", _("Opted in")
    DELIVERING = "delivering", _("Delivering")
    STOOD_DOWN = "stood_down", _("Stood down")
    COMPLETED = "completed", _("Completed")
    CANCELLED = "cancelled", _("Cancelled")


@dataclass(frozen=True)
class SiteProgress:
    booking: DrTransaction
    state: SiteState
    asked_kw: float
    change_kw: float


@dataclass(frozen=True, eq=False)
class Progress:
    """The arrays follow `intervals`, and are NaN where readings are still to come."""

    intervals: list[Interval]
    ordered_kw: Floats
    delivered_kw: Floats
    loading_percent: Floats
    sites: list[SiteProgress]

    @property
    def latest(self) -> int | None:
        known = np.flatnonzero(~np.isnan(self.delivered_kw))
        return int(known[-1]) if len(known) else None

    @property
    def counts(self) -> dict[SiteState, int]:
        return dict(Counter(site.state for site in self.sites))


def progress_of(event: Event) -> Progress:
    now = clock.now()
    step = MINUTE if event.window.duration <= 2 * HOUR else QUARTER_HOUR
    intervals = event.window.split(step)
    delivery = measure(event, intervals)
    shown = _reported(delivery, now)
    delivered_kw = np.where(shown, delivery.proven_change_kw.sum(axis=0), np.nan)
    loading = metered_loading_percent(event, delivery) if shown.any() else delivered_kw
    setpoints = Setpoint.objects.filter(event_id=event.pk).defer("change").in_bulk()
    watches = Watch.objects.filter(event_id=event.pk).values_list("conduct", flat=True)
    failing = {int(key): each["conduct"] for watch in watches for key, each in watch.items()}
    sites = [
        _site_progress(delivery, row, setpoints.get(booking.pk), failing, now)
        for row, booking in enumerate(delivery.bookings)
    ]
    order = list(SiteState)
    sites.sort(key=lambda site: (order.index(site.state), -abs(site.asked_kw)))
    ordered_kw = np.array(event.owed.sample(intervals))
    return Progress(intervals, ordered_kw, delivered_kw, np.where(shown, loading, np.nan), sites)


def _reported(delivery: Delivery, now: datetime) -> Floats:
    """Intervals with readings. A fresh one waits for its stragglers, or it would show as a dip."""
    has_reading = ~np.isnan(delivery.metered_kw)
    is_awaited = np.zeros_like(has_reading)
    is_awaited[:, 1:] = has_reading[:, :-1] & ~has_reading[:, 1:]
    is_awaited[:, :1] = ~has_reading[:, :1]
    is_fresh = np.array([interval.end > now - 2 * MINUTE for interval in delivery.intervals])
    return (has_reading & delivery.is_booked).any(axis=0) & ~(is_fresh & is_awaited.any(axis=0))


def _site_progress(
    delivery: Delivery, row: int, setpoint: Setpoint | None, failing: dict[int, int], now: datetime
) -> SiteProgress:
    booking = delivery.bookings[row]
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
    elif min(now, booking.end) - heard_until > SILENT_AFTER:
        state = SiteState.SILENT
    elif len(heard) and np.isnan(change_kw):
        state = SiteState.UNMEASURED
    elif len(heard):
        state = SiteState.DELIVERING if change_kw / asked_kw >= COMPLETED_FROM else SiteState.SHORT
    elif setpoint and setpoint.opt == Setpoint.Opt.IN:
        state = SiteState.OPTED_IN
    else:
        state = SiteState.FETCHED if setpoint and setpoint.fetched_at else SiteState.SENT
    return SiteProgress(booking, state, asked_kw, change_kw)
