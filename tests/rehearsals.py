"""Made-up results of rehearsals, for what reads them. By default, nothing calls for a change."""

from datetime import UTC, datetime, time
from decimal import Decimal
from types import SimpleNamespace

from feids.models.asset_meter import meter_id_of
from gridtender.simulation.rehearsal.results import EventResult, Rehearsal, Season, SiteResult
from gridtender.simulation.rehearsal.script import Script
from timeseries.intervals import DAY, HOUR

FIRST = datetime(2030, 1, 8, 16, tzinfo=UTC)


def event(number=0, **changes):
    start = FIRST + 3 * number * DAY
    figures = dict.fromkeys(("ordered_kwh", "true_kwh", "settled_kwh", "measured_kwh"), 100.0)
    figures |= {"error_kwh": 20.0, "revenue": Decimal(30), "paid_to_sites": Decimal(21)}
    return EventResult(start, start + 2 * HOUR, True, "Planned.", **figures | changes)


def refused(number, reason):
    return EventResult(event(number).start, event(number).end, False, reason)


def site(name, **changes):
    figures = {
        "is_live": True,
        "usual_kw": 100.0,
        "flexible_kw": 30.0,
        "could_serve": 4,
        "asked": 4,
        **dict.fromkeys(("failed", "pooled", "wrongly_fined_months"), 0),
        **dict.fromkeys(("ordered_kwh", "true_kwh", "settled_kwh"), 200.0),
        "earned": Decimal(42),
        "penalties": Decimal(0),
        "faithful_months": 1,
        "baseline": "Mean of 10 days",
        "error_kw": 5.0,
        "error_kw_by_method": {},
    }
    return SiteResult(name, **figures | changes)


def season(events=None, sites=None, **terms):
    events = tuple(events or map(event, range(4)))
    terms = {"starts_at": time(17), "ends_at": time(19), "power_kw": 50.0} | terms
    return Season(Script(events=len(events), **terms), events, (*(sites or map(site, "ab")),))


def rehearsal(played=None, firm_kw=50.0, **others):
    return Rehearsal("Europe/Amsterdam", "EUR", firm_kw, played or season(), **others)


def meter_of(asset):
    """For `Scene.meter`, in place of a site."""
    return SimpleNamespace(pk=meter_id_of(asset.site_id, asset.pk))
