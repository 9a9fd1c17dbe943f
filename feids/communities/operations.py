"""What an operator does with a community. Each is logged, and signed for the agents at once."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db import IntegrityError, transaction
from django.utils.translation import gettext as _

from feids.access.changes import Author, change_to, difference, values_of
from feids.communities.models import CapPeriod, Community, CommunityMember
from feids.communities.publishing import publish
from feids.communities.roster import members_elsewhere
from feids.models import Change
from timeseries import clock
from timeseries.errors import ConflictError, InputError
from timeseries.intervals import iso

MAX_PERIODS_AT_ONCE = 1000
FURTHEST_AHEAD = timedelta(days=400)


class CapOrder(NamedTuple):
    start: datetime
    end: datetime
    power_kw: float | None
    """None lifts the cap."""


@transaction.atomic
def save_community(community: Community, author: Author) -> Community:
    stored = _locked(community) if community.pk else None
    if stored:
        community.save(update_fields=["silent_percent", "valid_hours"])
    else:
        _found(community)
    if change := difference(community, author, values_of(stored) if stored else None):
        change.save()
    return _published(community)


@transaction.atomic
def dissolve(community: Community, author: Author) -> None:
    """Each agent stops when it next reaches the platform, or when its cap expires."""
    change_to(community, author, Change.Action.RETIRED).save()
    community.delete()


@transaction.atomic
def save_member(member: CommunityMember, author: Author) -> None:
    _locked(member.community)
    stored = CommunityMember.objects.filter(pk=member.pk).first()
    if stored is None:
        raise ConflictError(_("This site has left the community."))
    member.save(update_fields=["priority", "size_kw"])
    if change := difference(member, author, values_of(stored)):
        change.save()
    publish(member.community_id)


@transaction.atomic
def set_caps(community: Community, orders: Sequence[CapOrder], author: Author) -> Community:
    """Each order replaces what was set for its time. The past stays as it was."""
    _locked(community)
    now, told = clock.now().replace(microsecond=0), {}
    for order in orders:
        start, end = _checked(order, now)
        _clear(community, start, end)
        if order.power_kw is not None:
            community.periods.create(start=start, end=end, power_kw=order.power_kw)
        cap = "lifted" if order.power_kw is None else f"{order.power_kw:.10g} kW"
        told[f"cap from {iso(start)} to {iso(end)}"] = cap
    change_to(community, author, Change.Action.CHANGED, after=told).save()
    return _published(community)


def _found(community: Community) -> None:
    if member := members_elsewhere(community).first():
        message = _("Site %(site)s is in the community %(other)s, and can be in only one.")
        raise ConflictError(message % {"site": member, "other": member.community}, field="group")
    try:
        community.save()
    except IntegrityError:
        raise ConflictError(_("This group is a community already."), field="group") from None


def _locked(community: Community) -> Community:
    stored = Community.objects.select_for_update(of=["self"]).filter(pk=community.pk).first()
    if stored is None:
        raise ConflictError(_("This community has been dissolved."))
    return stored


def _published(community: Community) -> Community:
    return publish(community.pk) or community


def _checked(order: CapOrder, now: datetime) -> tuple[datetime, datetime]:
    start, end = (moment.replace(microsecond=0) for moment in order[:2])
    if end <= start:
        raise InputError(_("The end must be after the start."), field="end")
    if end <= now:
        raise InputError(_("This period is over."), field="end")
    if end > now + FURTHEST_AHEAD:
        raise InputError(_("A cap can be set %d days ahead.") % FURTHEST_AHEAD.days, field="end")
    return max(start, now), end


def _clear(community: Community, start: datetime, end: datetime) -> None:
    overlapping = community.periods.filter(start__lt=end, end__gt=start)
    remainders = [
        CapPeriod(community=community, start=since, end=until, power_kw=period.power_kw)
        for period in overlapping
        for since, until in ((period.start, start), (end, period.end))
        if since < until
    ]
    overlapping.delete()
    CapPeriod.objects.bulk_create(remainders)
