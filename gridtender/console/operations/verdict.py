"""Whether an event is under control, in a word and a sentence."""

import math
from dataclasses import dataclass

from django.utils.translation import gettext as _

from aggregator.events.progress import SILENT_AFTER, Progress, SiteState
from aggregator.figures import kw, percent, share, time_of_day
from aggregator.models import Event
from aggregator.monitoring.shortfall import shortfall_ahead_kw
from timeseries import clock

ON_TARGET_FROM = 0.95  # of the order
HAVE_THEIR_SETPOINT = (SiteState.FETCHED, SiteState.OPTED_IN)


@dataclass(frozen=True)
class Verdict:
    tone: str
    headline: str
    detail: str


def verdict_on(event: Event, progress: Progress) -> Verdict | None:
    """None once there is nothing left to watch."""
    if short_kw := shortfall_ahead_kw(event):
        detail = _("Nothing could be found for up to %s of it. The search goes on.") % kw(short_kw)
        told = " " + _("The DSO has been told.") if event.dso_id else ""
        return Verdict("bad", _("Short of the order"), detail + told)
    if event.status == Event.Status.SCHEDULED:
        ready = sum(progress.counts.get(state, 0) for state in HAVE_THEIR_SETPOINT)
        detail = _("Sites that have fetched their setpoint: %(ready)d of %(all)d.")
        return Verdict(
            "info", _("Dispatched"), detail % {"ready": ready, "all": len(progress.sites)}
        )
    if event.status == Event.Status.ACTIVE:
        return _while_running(event, progress)
    if event.status == Event.Status.ENDED:
        return Verdict("info", _("Ended"), _("It is settled once the last readings are in."))
    return None


def _while_running(event: Event, progress: Progress) -> Verdict:
    latest = progress.latest
    heard_until = event.start if latest is None else progress.intervals[latest].end
    if clock.now() - heard_until > SILENT_AFTER:
        since = time_of_day(heard_until, event.portfolio.zone)
        return Verdict("bad", _("No readings"), _("No site has reported since %s.") % since)
    if latest is None:
        return Verdict("info", _("Started"), _("The first readings are still to come."))

    ordered_kw, loading = progress.ordered_kw[latest], progress.loading_percent[latest]
    met = float(progress.delivered_kw[latest] / ordered_kw) if ordered_kw else 1.0
    limit = event.terms.max_loading_percent
    detail = _("The sites deliver %s of the order.") % share(met) if ordered_kw else ""
    if not math.isnan(loading):
        figures = {"loading": percent(loading), "limit": percent(limit)}
        detail += " " + _("The loading is %(loading)s, and the limit %(limit)s.") % figures
    if loading > limit:
        return Verdict("bad", _("Over the limit"), detail)
    if met < ON_TARGET_FROM:
        return Verdict("warn", _("Behind the order"), detail)
    return Verdict("good", _("Under control"), detail)
