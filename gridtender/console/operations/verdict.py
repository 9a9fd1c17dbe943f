"""Whether an event is under control, in a word and a sentence."""

import math
from dataclasses import dataclass

from django.utils.translation import gettext as _

from aggregator.events.progress import Progress, SiteState
from aggregator.figures import kw, percent, share, time_of_day
from aggregator.models import Event
from aggregator.monitoring.shortfall import shortfall_ahead_kw

ON_TARGET_FROM = 0.95  # of the order
HAVE_THEIR_SETPOINT = (SiteState.FETCHED, SiteState.OPTED_IN)
REPORTING = (SiteState.DELIVERING, SiteState.SHORT, SiteState.UNMEASURED)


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
    latest, counts = progress.latest, progress.counts
    heard_until = event.start if latest is None else progress.intervals[latest].end
    is_quiet = counts.keys().isdisjoint(REPORTING)
    silent_kw = _asked_kw(progress, SiteState.SILENT)
    if is_quiet and silent_kw and silent_kw >= _asked_kw(progress, SiteState.AWAITED):
        since = time_of_day(heard_until, event.portfolio.zone)
        return Verdict("bad", _("No readings"), _("No site has reported since %s.") % since)
    if is_quiet and SiteState.AWAITED in counts:
        detail = _("Sites whose meters report later are trusted until their readings are due.")
        return Verdict("info", _("Readings awaited"), detail)
    if latest is None:
        return Verdict("info", _("Started"), _("The first readings are still to come."))

    ordered_kw, awaited_kw = progress.ordered_kw[latest], progress.awaited_kw[latest]
    met = float(progress.trusted_kw[latest] / ordered_kw) if ordered_kw else 1.0
    on_trust = float(awaited_kw / ordered_kw) if ordered_kw else 0.0
    loading, limit = progress.trusted_loading_percent[latest], event.terms.max_loading_percent
    detail = _("The sites deliver %s of the order.") % share(met) if ordered_kw else ""
    if on_trust:
        detail = _(
            "The sites deliver %(met)s of the order, counting %(awaited)s from sites whose "
            "readings are not due yet."
        ) % {"met": share(met), "awaited": kw(abs(awaited_kw))}
    if not math.isnan(loading):
        figures = {"loading": percent(loading), "limit": percent(limit)}
        sentence = (
            _("With those, the loading is %(loading)s, and the limit %(limit)s.")
            if on_trust
            else _("The loading is %(loading)s, and the limit %(limit)s.")
        )
        detail += " " + sentence % figures
    if loading > limit:
        return Verdict("bad", _("Over the limit"), detail)
    if met < ON_TARGET_FROM:
        return Verdict("warn", _("Behind the order"), detail)
    if met - on_trust < ON_TARGET_FROM:
        return Verdict("info", _("Readings awaited"), detail)
    return Verdict("good", _("Under control"), detail)


def _asked_kw(progress: Progress, state: SiteState) -> float:
    return sum(abs(site.asked_kw) for site in progress.sites if site.state == state)
