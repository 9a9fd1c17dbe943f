"""Signing the cap that a community's agents hold."""

import math
from collections.abc import Iterable
from dataclasses import replace

from django.db import transaction

from feids.communities.models import CapPeriod, Community
from feids.communities.roster import follow_directory
from site_agent.community.caps import MAX_BARRED, MAX_STEPS, Cap, CapStep, sign_cap
from timeseries import clock
from timeseries.intervals import HOUR, QUARTER_HOUR, floor_time


@transaction.atomic
def publish(community_id: int) -> Community | None:
    """Sign anew if the roster or the schedule has changed, or the expiry can move on."""
    community = Community.objects.select_for_update(of=["self"]).filter(pk=community_id).first()
    if community is None:
        return None
    follow_directory(community)
    cap, last = _cap_now(community), community.cap if community.signed_cap else None
    if last is None or cap != replace(last, version=0):
        # By the wall clock, so that the newest still wins after a database has been restored.
        version = max(int(clock.real_seconds() * 1000), last.version + 1 if last else 0)
        community.signed_cap = sign_cap(replace(cap, version=version), community.signing_key)
        community.save(update_fields=["signed_cap"])
    return community


def _cap_now(community: Community) -> Cap:
    now = clock.now()
    until = floor_time(now, QUARTER_HOUR) + community.valid_hours * HOUR
    steps = _steps(community.periods.filter(end__gt=now, start__lt=until))
    # What does not fit must not be taken for a cap that goes on, or for none.
    expires = min([int(until.timestamp()), *(step.start for step in steps[MAX_STEPS:])])
    sizes_kw = list(community.members.values_list("size_kw", flat=True))
    withdrawn = community.admissions.exclude(withdrawn_at=None).order_by("-withdrawn_at", "-pk")
    latest = list(withdrawn[: MAX_BARRED + 1])
    overflow = latest[MAX_BARRED].withdrawn_at if len(latest) > MAX_BARRED else None
    return Cap(
        community.identifier,
        version=0,
        expires=expires,
        members=len(sizes_kw),
        size_kw=math.fsum(sizes_kw),
        steps=tuple(steps[:MAX_STEPS]),
        silent_share=community.silent_percent / 100,
        barred=tuple(admission.pk for admission in latest[:MAX_BARRED]),
        passes_from=int(overflow.timestamp()) + 1 if overflow else 0,
    )


def _steps(periods: Iterable[CapPeriod]) -> list[CapStep]:
    steps: list[CapStep] = []
    for period in periods:
        start = int(period.start.timestamp())
        if steps and steps[-1].start == start:
            steps.pop()
        if not steps or steps[-1].power_kw != period.power_kw:
            steps.append(CapStep(start, period.power_kw))
        steps.append(CapStep(int(period.end.timestamp()), math.inf))
    return steps
