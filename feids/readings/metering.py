"""Each site's metering: how long its readings are, and how late they usually come.

docs/reference/methods/metering.md has the rules.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.readings import wire
from feids.readings.latest import Latest, latest
from timeseries.intervals import MINUTE, Interval, ceil_time, floor_time

USUAL_MINUTES = 15
FILE_DELAY_MINUTES = 7 * 24 * 60
# Readings that come later than this are of no use in steering an event.
LIVE_DELAY_MINUTES = 30
# How long after it was due a reading counts as overdue.
GRACE = 3 * MINUTE
_KNOWN = """
    SELECT wanted.id, site.meter_minutes, site.meter_delay_minutes,
           learned.minutes, learned.delay_minutes
    FROM unnest(%(sites)s::bigint[]) AS wanted(id)
    LEFT JOIN feids_site AS site ON site.id = wanted.id
    LEFT JOIN feids_learnedmetering AS learned ON learned.site_id = wanted.id
"""


class Basis(models.TextChoices):
    STATED = "stated", _("stated")
    LEARNED = "learned", _("learned")
    ASSUMED = "assumed", _("assumed")


@dataclass(frozen=True)
class Metering:
    minutes: int
    # How long after an interval's end its reading has usually come, at the latest.
    delay: timedelta
    minutes_basis: Basis
    delay_basis: Basis

    @property
    def is_live(self) -> bool:
        return self.delay <= LIVE_DELAY_MINUTES * MINUTE

    def next_due(self, reported_until: datetime) -> datetime:
        """When the reading that goes on from there should have come."""
        return reported_until + self.minutes * MINUTE + self.delay

    def is_overdue(self, reported_until: datetime, now: datetime) -> bool:
        return now > self.next_due(reported_until) + GRACE


def readings_around(steps: Sequence[Interval], minutes: int) -> list[Interval]:
    """For each step, the whole intervals of such a meter that it lies in."""
    length = minutes * MINUTE
    return [Interval(floor_time(step.start, length), ceil_time(step.end, length)) for step in steps]


def metering_of(site_ids: Sequence[int]) -> dict[int, Metering]:
    """For every id. A site that has never reported counts as one whose file is still to come."""
    rows = wire.execute(_KNOWN, {"sites": wire.array(np.array(site_ids, np.int64))})
    unlearned = [site_id for site_id, *_, learned_delay in rows if learned_delay is None]
    reports = latest(unlearned) if unlearned else {}
    return {
        site_id: _metering(*known, *_shown_by(reports.get(site_id))) for site_id, *known in rows
    }


def _shown_by(last: Latest | None) -> tuple[int | None, bool]:
    return (last.minutes, last.heard_at is not None) if last else (None, False)


# A fleet has few kinds of metering, so its sites share these.
@lru_cache(maxsize=4096)
def _metering(
    stated_minutes: int | None,
    stated_delay: int | None,
    learned_minutes: int | None,
    learned_delay: int | None,
    newest_minutes: int | None,
    has_gateway: bool,
) -> Metering:
    minutes, minutes_basis = _best(stated_minutes, newest_minutes or learned_minutes, USUAL_MINUTES)
    delay, delay_basis = _best(
        stated_delay, learned_delay, 0 if has_gateway else FILE_DELAY_MINUTES
    )
    return Metering(minutes, delay * MINUTE, minutes_basis, delay_basis)


def _best(stated: int | None, learned: int | None, assumed: int) -> tuple[int, Basis]:
    if stated is not None:
        return stated, Basis.STATED
    return (assumed, Basis.ASSUMED) if learned is None else (learned, Basis.LEARNED)
