"""When gateways could not reach the platform, and from when a site is held to its setpoint.

docs/reference/methods/delivery.md has the rules.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from uuid import UUID

from django.db.models import Value
from django.db.models.functions import Greatest

from feids.models import Setpoint, Site, Uptime
from timeseries import clock
from timeseries.intervals import DAY, MINUTE, Interval

Route = Uptime.Route
# Three times the pause between a process's signs of life.
SHORTEST_OUTAGE = timedelta(seconds=30)
# Gateways are asked to poll every ten seconds.
TIME_TO_FETCH = MINUTE
# A site that has not spoken MQTT for longer has moved to another protocol, or is dead.
MQTT_HEARD_WITHIN = 7 * DAY
NOT_YET = datetime(9000, 1, 1, tzinfo=UTC)


def note_reachable(route: Route) -> None:
    """A sign of life. Any number of processes may give it."""
    now = clock.now()
    lasting = Uptime.objects.filter(route=route, end__gte=now - SHORTEST_OUTAGE)
    if not lasting.update(end=Greatest("end", Value(now))):
        Uptime.objects.create(route=route, start=now, end=now)


def outages(route: Route) -> list[Interval]:
    """In order. One that goes on ends at `NOT_YET`; before the first sign of life there is none."""
    found, up_until = [], None
    stretches = Uptime.objects.filter(route=route).order_by("start")
    for start, end in stretches.values_list("start", "end"):
        if up_until and start - up_until > SHORTEST_OUTAGE:
            found.append(Interval(up_until, start))
        up_until = max(end, up_until or end)
    if up_until and clock.now() - up_until > SHORTEST_OUTAGE:
        found.append(Interval(up_until, NOT_YET))
    return found


def told_at(setpoints: Sequence[Setpoint]) -> dict[UUID, datetime | None]:
    """From when each site can be held to its setpoint as it stands; None if not before its end.

    That is `issued_at`, unless an outage kept the setpoint, or a change to it, from being fetched.
    """
    if not setpoints:
        return {}
    since = min(setpoint.issued_at for setpoint in setpoints)
    by_web, by_mqtt = (
        [outage for outage in outages(route) if outage.end > since]
        for route in (Route.WEB, Route.MQTT)
    )
    on_mqtt = _speaking_mqtt(setpoints, since) if by_web or by_mqtt else set()
    return {
        setpoint.pk: _told_at(setpoint, by_mqtt if setpoint.site_id in on_mqtt else by_web)
        for setpoint in setpoints
    }


def _speaking_mqtt(setpoints: Sequence[Setpoint], since: datetime) -> set[int]:
    sites = Site.objects.filter(
        pk__among=[setpoint.site_id for setpoint in setpoints],
        directory_nodes__link__heard_at__gte=since - MQTT_HEARD_WITHIN,
    )
    return set(sites.order_by().values_list("pk", flat=True))


def _told_at(setpoint: Setpoint, outages: Sequence[Interval]) -> datetime | None:
    told, fetches = setpoint.issued_at, [*setpoint.earlier_fetches, setpoint.fetched_at]
    for made_at in (setpoint.issued_at, *setpoint.modified_at):
        fetched_at = min((at for at in fetches if at and at >= made_at), default=NOT_YET)
        told = max(told, _kept_until(made_at, fetched_at, outages) or told)
    return told if told == setpoint.issued_at or told < setpoint.end else None


def _kept_until(
    made_at: datetime, fetched_at: datetime, outages: Sequence[Interval]
) -> datetime | None:
    """Until when outages kept it from the gateway; None if they did not."""
    kept_until, due = None, made_at + TIME_TO_FETCH
    for outage in outages:
        if outage.end > made_at and outage.start < min(due, fetched_at):
            due = outage.end + TIME_TO_FETCH
            kept_until = min(due, fetched_at)
    return kept_until
