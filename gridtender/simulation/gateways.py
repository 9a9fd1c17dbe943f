"""Simulated gateways. They know the platform only through its public API."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import httpx
import numpy as np

from gridtender.simulation import world
from gridtender.simulation.faults import Fault, faults_of
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, Interval, floor_time, iso
from timeseries.schedule import Schedule

HOME_OPT_OUT_CHANCE = 0.04
DELIVERY_NOISE = 0.03


@dataclass
class Duty:
    """A setpoint, and the time in which its site really follows it."""

    site: str
    event: str
    change: Schedule
    followed: Interval
    modification: int = 0

    def stop_at(self, moment: datetime) -> None:
        start, end = self.followed.start, self.followed.end
        self.followed = Interval(start, max(start, min(end, moment)))

    def revise(self, change: Schedule, modification: int, now: datetime) -> None:
        """A gateway cannot follow a change before it has heard of it."""
        if self.followed.end >= self.change.span.end:
            self.followed = Interval(self.followed.start, change.span.end)
        self.change = self.change.until(now) + change.within(Interval(now, change.span.end))
        self.modification = modification

    def mean_kw(self, minute: Interval) -> float:
        return self.change.mean_over(minute) * (self.followed.overlap(minute) / minute.duration)


class GatewayFleet:
    """The gateways of one section, behind one vendor's cloud and so with one token."""

    def __init__(
        self,
        api: httpx.Client,
        section: str,
        since: datetime,
        random: np.random.Generator,
        without: Collection[str] = (),
    ) -> None:
        self.api = api
        self.random = random
        self.reported_until = since
        self.duties: dict[str, Duty] = {}
        sites = world.simulated_sites()
        self.rows = [
            row
            for row, site in enumerate(sites)
            if site.section == section and site.reference not in without
        ]
        self.sites = {sites[row].reference: sites[row] for row in self.rows}

    def tick(self) -> None:
        self._fetch_setpoints()
        faults = faults_of(self.sites)
        for duty in self.duties.values():
            if duty.site in faults:
                duty.stop_at(clock.now())
        self._post_readings({site for site, fault in faults.items() if fault is Fault.OFFLINE})

    def _fetch_setpoints(self) -> None:
        listing = self.api.get("setpoints/", params={"limit": 1000}).raise_for_status().json()
        now = clock.now()
        for setpoint in (each for each in listing["results"] if each["site"] in self.sites):
            if setpoint["id"] not in self.duties:
                self._take_on(setpoint, now)
            duty = self.duties[setpoint["id"]]
            if duty.modification != setpoint["modification"]:
                duty.revise(Schedule.from_json(setpoint["change"]), setpoint["modification"], now)
            if setpoint["cancelled_at"]:
                duty.stop_at(now)

    def _take_on(self, setpoint: dict[str, Any], now: datetime) -> None:
        is_home = self.sites[setpoint["site"]].type is world.Type.HOME
        declines = is_home and self.random.random() < HOME_OPT_OUT_CHANCE
        opt = setpoint["opt"] or ("out" if declines else "in")
        if not setpoint["opt"] and not setpoint["cancelled_at"]:
            self.api.post(f"setpoints/{setpoint['id']}/opt/", json={"opt": opt})
        change = Schedule.from_json(setpoint["change"])
        followed = Interval(now, now if opt == "out" else change.span.end)
        self.duties[setpoint["id"]] = Duty(setpoint["site"], setpoint["event"], change, followed)

    def _post_readings(self, offline: set[str]) -> None:
        until = min(floor_time(clock.now(), MINUTE), self.reported_until + HOUR)
        if not (minutes := Interval(self.reported_until, until).split(MINUTE)):
            return
        usual_kw = world.undisturbed_kw([minute.start for minute in minutes])[self.rows]
        power_kw = dict(zip(self.sites, world.with_noise(usual_kw, self.random), strict=True))
        for duty in self.duties.values():
            accuracy = self.random.normal(1, DELIVERY_NOISE, len(minutes))
            power_kw[duty.site] += accuracy * [duty.mean_kw(minute) for minute in minutes]
        readings = [
            {"site": site, "start": iso(minute.start), "minutes": 1, "power_kw": round(kw, 3)}
            for site, series_kw in power_kw.items()
            if site not in offline
            for minute, kw in zip(minutes, series_kw, strict=True)
        ]
        if readings:
            self.api.post("readings/", json=readings).raise_for_status()
        self.reported_until = until
        self.duties = {key: d for key, d in self.duties.items() if d.change.span.end > until}
