"""A simulated DSO. It knows its own feeder, and the platform only through its public API."""

import math
from datetime import datetime, timedelta
from typing import Any

import httpx
from scipy.optimize import brentq

from grid.congestion import Limits, relief_needed_kw
from grid.network import Network
from grid.powerflow import Flow, run_flow
from gridtender.simulation import world
from timeseries import clock
from timeseries.intervals import QUARTER_HOUR, Interval, ceil_time, iso

SURGE_LOADING_PERCENT = 106
TARGET = Limits(max_loading_percent=98)
SURGE = timedelta(minutes=30)
NOTICE = timedelta(minutes=8)
PAUSE = timedelta(minutes=8)


class SimulatedDso:
    """Once an hour, demand surges on the feeder. The DSO sees it coming, and asks for relief."""

    def __init__(self, api: httpx.Client, network: Network, free_from: datetime) -> None:
        self.api = api
        self.network = network
        self.free_from = free_from

    def tick(self) -> None:
        if clock.now() >= self.free_from:
            self.request_relief()

    def request_relief(self) -> dict[str, Any]:
        start = ceil_time(clock.now() + NOTICE, QUARTER_HOUR)
        surge = Interval(start, start + SURGE)
        surge_factor = self._surge_factor(surge)
        forecast = [
            {"start": iso(part.start), "load_factor": surge_factor} for part in surge.split()
        ]
        self._post("load-forecasts/", intervals=forecast)
        relief_kw = relief_needed_kw(self._flow(surge, surge_factor), world.POINT, TARGET)
        request = self._post(
            "congestion-requests/",
            reference=f"surge-{start.astimezone(world.ZONE):%Y%m%d-%H%M}",
            start=iso(surge.start),
            end=iso(surge.end),
            power_kw=math.floor(relief_kw.min()),
        )
        self.free_from = surge.end + PAUSE
        return request.json()

    def _post(self, route: str, **fields: Any) -> httpx.Response:
        body = {"congestion_point": world.POINT_NAME, **fields}
        return self.api.post(route, json=body).raise_for_status()

    def _surge_factor(self, span: Interval) -> float:
        """How much the feeder's other connections must draw to overload it."""

        def excess(factor: float) -> float:
            return float(
                self._flow(span, factor).loading_at(world.POINT).max() - SURGE_LOADING_PERCENT
            )

        return round(brentq(excess, 0, 15, xtol=1e-4), 4)

    def _flow(self, span: Interval, load_factor: float) -> Flow:
        starts = [interval.start for interval in span.split()]
        return run_flow(self.network, world.feeder_loads(self.network, starts, load_factor))
