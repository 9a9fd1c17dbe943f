"""Runs the simulated parties against the running platform."""

import logging
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import datetime

import httpx
import numpy as np
from redis import RedisError

from grid.network import Network
from gridtender.simulation.credentials import Credentials
from gridtender.simulation.dso import SimulatedDso
from gridtender.simulation.gateways import GatewayFleet
from timeseries import clock

# Twice in each simulated minute.
TICK_SECONDS = 30

logger = logging.getLogger(__name__)


class Simulation:
    def __init__(
        self,
        url: str,
        credentials: Credentials,
        network: Network,
        since: datetime,
        seed: int,
        without: Collection[str] = (),
    ) -> None:
        """It leaves the sites in `without` to gateways of their own."""

        def api(token: str) -> httpx.Client:
            headers = {"Authorization": f"Bearer {token}"}
            return httpx.Client(
                base_url=f"{url}/api/v1/", headers=headers, timeout=30, trust_env=False
            )

        self.random = np.random.default_rng(seed)
        self.dso = SimulatedDso(api(credentials.dso_token), network, since)
        self.fleets = [
            GatewayFleet(api(token), section, since, self.random.spawn(1)[0], without)
            for section, token in credentials.gateway_tokens.items()
        ]

    @contextmanager
    def running(self, *, with_dso: bool) -> Iterator[None]:
        ticks = [fleet.tick for fleet in self.fleets] + ([self.dso.tick] if with_dso else [])
        stop = threading.Event()
        threads = [
            threading.Thread(target=_repeat, args=(tick, stop), daemon=True) for tick in ticks
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stop.set()
            for thread in threads:
                thread.join(timeout=3)

    def fail_sites(self, event_id: str, share: float) -> None:
        """Have a share of the event's sites stop, each at some moment in its first half."""
        duties = [
            d for fleet in self.fleets for d in [*fleet.duties.values()] if d.event == event_id
        ]
        duties.sort(key=lambda duty: duty.site)
        for index in self.random.permutation(len(duties))[: round(share * len(duties))]:
            span = duties[index].change.span
            duties[index].stop_at(span.start + self.random.uniform(0.1, 0.5) * span.duration)


def _repeat(tick: Callable[[], None], stop: threading.Event) -> None:
    period = TICK_SECONDS / clock.speed()
    while not stop.is_set():
        try:
            tick()
        except (httpx.HTTPError, RedisError) as error:
            logger.warning("A simulated party will try again: %s", error)
        # Just after the minute turns, as meters do.
        stop.wait(period - (clock.now().timestamp() % TICK_SECONDS) / clock.speed())
