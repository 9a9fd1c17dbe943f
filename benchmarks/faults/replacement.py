"""How long a site that opts out waits to be replaced, in real time, while others misbehave."""

import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from django.db import transaction
from django.db.models import QuerySet

from benchmarks._fleet import FLEXIBLE_KW, Fleet, point_of
from benchmarks._installation import api_client
from benchmarks._parties import request_body
from benchmarks._receivers import Manner
from benchmarks.faults.injection import flood_events_queue
from benchmarks.faults.outside import WEBHOOK_PATHS, Outside
from feids.models import Setpoint
from gridtender.telemetry.state import queued_tasks
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import HOUR, QUARTER_HOUR, Interval, ceil_time

PATIENCE_SECONDS = 120
# What the trial before has set going has ended by then.
CALM_SECONDS = 1


def replacement_seconds(
    fleet: Fleet, feeders: range, url: str, outside: Outside
) -> dict[str, float]:
    """The median for each condition. They take turns, and each trial has an event of its own."""
    conditions = {"calm": _calm, "hung": _hung, "flooded": _flooded}
    seconds = defaultdict(list)
    for feeder, name in zip(feeders, [*conditions] * len(feeders), strict=False):
        setpoint = _dispatch(fleet, feeder, url)
        time.sleep(CALM_SECONDS)
        with (
            api_client(url, fleet.feeders[feeder][setpoint.site_id]) as gateway,
            conditions[name](outside, setpoint),
        ):
            others = Setpoint.objects.filter(event_id=setpoint.event_id).exclude(pk=setpoint.pk)
            before, began = list(others.values_list("pk", "modification")), time.perf_counter()
            gateway.post(f"setpoints/{setpoint.pk}/opt/", json={"opt": "out"}).raise_for_status()
            _await("A replacement", _has_changed(others, before))
            seconds[name].append(time.perf_counter() - began)
        print(f"Replaced in {seconds[name][-1]:.2f} s, {name}")
    return {name: statistics.median(each) for name, each in seconds.items()}


def _has_changed(setpoints: QuerySet[Setpoint], before: list[Any]) -> Callable[[], bool]:
    return lambda: set(setpoints.values_list("pk", "modification")) != set(before)


def _dispatch(fleet: Fleet, feeder: int, url: str) -> Setpoint:
    start, point = ceil_time(clock.now() + HOUR, QUARTER_HOUR), point_of(feeder)
    body = request_body(point, point, Interval(start, start + 2 * QUARTER_HOUR), -FLEXIBLE_KW)
    with api_client(url, fleet.dso_token) as dso:
        event_id = dso.post("congestion-requests/", json=body).raise_for_status().json()["id"]
    setpoints = Setpoint.objects.filter(event_id=event_id)
    _await("A setpoint", setpoints.exists)
    return max(setpoints, key=lambda each: each.change.volume_kwh)


@contextmanager
def _calm(outside: Outside, setpoint: Setpoint) -> Iterator[None]:
    yield


@contextmanager
def _hung(outside: Outside, setpoint: Setpoint) -> Iterator[None]:
    """From when every receiver holds a call."""
    web, mail = outside.web, outside.mail
    for server in (web, mail):
        server.stalled.clear()
        server.manner = Manner.HUNG
    with transaction.atomic():
        outside.send_to_all()
    paths = {*WEBHOOK_PATHS, "/pager", "/vtn/auth/server"}
    _await("A call to each receiver", lambda: bool(mail.stalled) and paths <= {*web.stalled})
    yield
    web.manner = mail.manner = Manner.PROMPT


@contextmanager
def _flooded(outside: Outside, setpoint: Setpoint) -> Iterator[None]:
    flood_events_queue(setpoint.event_id)
    yield
    _await("The flood's end", lambda: not queued_tasks()["events"])


def _await(what: str, condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise InputError(f"{what} did not come within {PATIENCE_SECONDS} s.")
        time.sleep(0.01)
