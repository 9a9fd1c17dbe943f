"""What else sites are committed to around an event: other events, and their customers' limits."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from django.db.models import F, Q, QuerySet

from aggregator.models import Booking, Event
from aggregator.selection.availability import Diary
from aggregator.selection.candidates import second_records
from feids.consent.limits import consents_of
from feids.forecasts.supply import Use
from feids.models.connections import shared_connections
from feids.protocols.openadr.v2.absences import absences
from feids.readings.quality import silent_for
from timeseries.intervals import DAY, Interval
from timeseries.schedule import Schedule

State = Booking.State
HOLDING = (State.RESERVED, State.STANDBY)
# Far enough for the longest rest time, and for the whole of the event's month.
BOOKINGS_WITHIN = 32 * DAY
# Any store has recharged by then.
USES_WITHIN = 2 * DAY


def diaries_of(
    event: Event, site_ids: Sequence[int], is_told: bool
) -> tuple[dict[int, Diary], Counter[int]]:
    """By site; and its turns in events that are still to be settled."""
    diaries, unsettled = defaultdict[int, Diary](Diary), Counter[int]()
    shared = shared_connections(event.portfolio_id, site_ids)
    twins = [[site.pk for site in group] for group in shared]
    same_meter = {site_id: group for group in twins for site_id in group}
    for site_id in second_records(event, twins):
        diaries[site_id].is_second_record = True
    others = _other_bookings(event).filter(site__among=[*site_ids, *same_meter])
    rows = others.annotate(is_called=~Q(change=[])).values_list(
        "site", "start", "end", "state", "is_called"
    )
    for site_id, start, end, state, is_called in rows:
        # Standby that was never called is no turn, and calls for no rest.
        if is_called or state in HOLDING:
            for held in same_meter.get(site_id, [site_id]):
                diaries[held].bookings.append(Interval(start, end))
        unsettled[site_id] += is_called and state in (State.RESERVED, State.ISSUED, State.ACTIVE)
    for site_id, spans in absences(site_ids, event.start).items():
        diaries[site_id].absences += spans
    for site_id, consent in consents_of(site_ids, event.start).items():
        diaries[site_id].consent = consent
        diaries[site_id].absences += consent.refused(event.pk, event.window)
    if is_told:
        own = Booking.objects.filter(event=event.pk).order_by()
        owed_notice = own.filter(state=State.ISSUED, contract__notice_minutes__gt=0)
        for site_id, change in owed_notice.values_list("site", "change"):
            diaries[site_id].told = change
    for site_id in silent_for(event.portfolio_id, DAY):
        diaries[site_id].is_silent = True
    return diaries, unsettled


def uses_of(event: Event, site_ids: Sequence[int], first: Interval) -> dict[int, list[Use]]:
    """What draws on the sites' stores. Standby does, since it may be called.

    Of the event itself, only what lies before `first` counts.
    """
    uses = defaultdict(list)
    near = Booking.objects.filter(
        site__among=site_ids, end__gt=event.start - USES_WITHIN, start__lt=event.end + USES_WITHIN
    ).exclude(start=F("end"))
    columns = ("site", "event", "state", "change", "standby", "end", "rebound_not_before")
    for site_id, event_id, state, change, standby, end, release in near.order_by().values_list(
        *columns
    ):
        used = change or (standby if state in HOLDING else Schedule())
        if used := used.until(min(end, first.start) if event_id == event.pk else end):
            uses[site_id].append(Use(used, end if state == State.CANCELLED else release))
    return uses


def holders(event: Event, site_ids: Sequence[int]) -> dict[str, str]:
    """By site, the other event that is nearest in time."""
    rows = (
        _other_bookings(event)
        .filter(site__among=site_ids)
        .values_list("site", "event", "start", "end")
    )
    furthest_first = sorted(rows, key=lambda row: -max(row[2] - event.end, event.start - row[3]))
    return {str(site_id): str(event_id) for site_id, event_id, *_ in furthest_first}


def _other_bookings(event: Event) -> QuerySet[Booking]:
    nearby = Booking.objects.filter(
        event__portfolio=event.portfolio,
        end__gt=event.start - BOOKINGS_WITHIN,
        start__lt=event.end + BOOKINGS_WITHIN,
    )
    return nearby.exclude(start=F("end")).exclude(event=event).order_by()
