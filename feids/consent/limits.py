"""When sites may be asked, as far as their customers are concerned."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from uuid import UUID
from zoneinfo import ZoneInfo

from django.db.models import Q

from feids.consent.models import Choice, Wishes
from timeseries.intervals import Interval
from timeseries.schedule import Schedule
from timeseries.weekly import ALWAYS, WeeklyWindows, parse_windows

# Of sites: by an admin, or by the customer.
PAUSED = Q(available=False) | Q(wishes__is_paused=True)


@dataclass
class Consent:
    """One site's."""

    is_paused: bool = False
    hours: WeeklyWindows = ALWAYS
    zone: tzinfo = UTC
    refusals: list[tuple[UUID, Interval]] = field(default_factory=list)  # each with its event

    def is_wished(self, span: Interval) -> bool:
        return not self.is_paused and self.hours.covers(span, self.zone)

    def refused(self, event_id: UUID, window: Interval) -> list[Interval]:
        """A no holds for its time in any event, and for all of its own unless that moves away."""
        return [
            window if key == event_id and span.overlap(window) else span
            for key, span in self.refusals
        ]

    def allows(self, asked: Schedule, event_id: UUID, window: Interval) -> bool:
        refused = self.refused(event_id, window)
        return all(
            self.is_wished(step) and not any(map(step.overlap, refused)) for step, kw in asked if kw
        )


def consents_of(site_ids: Collection[int], since: datetime) -> defaultdict[int, Consent]:
    """For every site, from `since` on."""
    consents = defaultdict[int, Consent](Consent)
    wishes = Wishes.objects.filter(site__among=site_ids)
    for site_id, is_paused, hours, zone in wishes.values_list(
        "site", "is_paused", "hours", "site__portfolio__timezone"
    ):
        consents[site_id] = Consent(is_paused, parse_windows(hours), ZoneInfo(zone))
    refusals = Choice.objects.filter(kind=Choice.Kind.OPTED_OUT, end__gt=since).order_by()
    for site_id, event_id, start, end in refusals.filter(site__among=site_ids).values_list(
        "site", "event_id", "start", "end"
    ):
        assert event_id
        assert start
        assert end
        consents[site_id].refusals.append((event_id, Interval(start, end)))
    return consents
