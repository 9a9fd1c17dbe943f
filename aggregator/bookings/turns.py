"""How evenly a group of sites has been asked, and how reliable it has proved, event by event."""

from dataclasses import dataclass
from datetime import datetime

from django.db.models import Avg, Count, F, Max, Q, QuerySet, Sum

from feids.models import IndexChange, Site, Standing


@dataclass(frozen=True)
class Milestone:
    """After one settled event."""

    settled_at: datetime
    reliability: float  # the mean over the sites that it asked
    evenness: float  # Jain's index of the turns so far: 1 if all had as many, 1/n if one had all
    share_asked: float  # of the sites, at least once so far


def milestones_of(sites: QuerySet[Site]) -> list[Milestone]:
    """Among those of the sites that any event so far could have used."""
    candidates = Standing.objects.filter(site__in=sites).count()
    changes = IndexChange.objects.filter(site__in=sites).values("event_id")
    events = changes.annotate(
        at=Max("changed_at"),
        last=Max("pk"),
        mean_reliability=Avg("reliability"),
        turns=Count("pk"),
        # A site's nth turn adds n² − (n − 1)² to the sum of squares.
        squares=Sum(2 * F("requests") - 1),
        first_turns=Count("pk", filter=Q(requests=1)),
    )
    milestones, turns, squares, asked = [], 0, 0, 0
    for event in events.order_by("last") if candidates else ():
        turns, squares = turns + event["turns"], squares + event["squares"]
        asked += event["first_turns"]
        evenness = turns**2 / (candidates * squares)
        milestones.append(
            Milestone(event["at"], event["mean_reliability"], evenness, asked / candidates)
        )
    return milestones
