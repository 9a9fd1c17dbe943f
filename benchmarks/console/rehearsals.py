"""Completed rehearsals for the pages that show them. Their figures are made up, not played."""

from collections.abc import Sequence
from datetime import time
from decimal import Decimal

import numpy as np

from aggregator.planning.firm import HALF_HOURS, FirmOffer
from feids.models import Site
from gridtender.simulation.rehearsal.results import EventResult, Rehearsal, Season, SiteResult
from gridtender.simulation.rehearsal.script import Script
from gridtender.simulation.runs.keeping import keep_result
from gridtender.simulation.runs.models import RehearsalRun
from timeseries import clock
from timeseries.intervals import DAY, HOUR

EVENTS, MOST_SITES = 20, 1000


def enter_rehearsal(sites: Sequence[Site], power_kw: float) -> RehearsalRun:
    portfolio, now = sites[0].portfolio, clock.now()
    script = Script(starts_at=time(17), ends_at=time(19), events=EVENTS, power_kw=power_kw)
    kwh, starts = 2 * power_kw, [now - 3 * back * DAY for back in range(EVENTS, 0, -1)]
    events = (EventResult(at, at + 2 * HOUR, True, "", kwh, kwh, kwh, kwh, 1.0) for at in starts)
    season = Season(script, tuple(events), tuple(map(_made_up, sites[:MOST_SITES])))
    offer = FirmOffer(np.full((12, HALF_HOURS), power_kw), np.full(12, 20))
    warnings = (f"The figures of {sites[0].subject} and all others are made up.",)
    run = portfolio.rehearsals.create(
        terms=script.to_json(), asked_at=now, status=RehearsalRun.Status.COMPLETED
    )
    place = (portfolio.timezone, portfolio.currency)
    keep_result(run, Rehearsal(*place, power_kw, season, (season, season), season, offer, warnings))
    return run


def _made_up(site: Site) -> SiteResult:
    turns, kwh, money = (EVENTS, 5, 0, 0), (9.0, 9.0, 9.0), (Decimal(2), Decimal(0))
    return SiteResult(site.subject, True, 3, 1, *turns, *kwh, *money, 3, 0, "Automatic", 2, {})
