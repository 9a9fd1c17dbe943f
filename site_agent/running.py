"""Runs an agent by the clock: its controllers, its planner and each link in a thread each."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from site_agent.agent import Agent
from timeseries import clock

SHORTEST_PAUSE_SECONDS = 0.05
PLANNER_PAUSE_SECONDS = 1.0
STOPPING_SECONDS = 10

logger = logging.getLogger(__name__)


class Link(Protocol):
    """A way to the outside. It reads from the agent that it was made with, and calls on it."""

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set."""


def wall_seconds(seconds: float) -> float:
    """How long to wait for that much of the agent's time to pass."""
    return max(seconds / (clock.speed() or 1), SHORTEST_PAUSE_SECONDS)


def repeat(job: Callable[[], None], seconds: float, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            job()
        except Exception:
            logger.exception("A job failed, and will be tried again.")
        stop.wait(wall_seconds(seconds))


@contextmanager
def running(agent: Agent, links: Sequence[Link]) -> Iterator[None]:
    """However it ends, the assets are handed back to their own control."""
    stop = threading.Event()

    def plan(stop: threading.Event) -> None:
        repeat(lambda: agent.replan(clock.now()), PLANNER_PAUSE_SECONDS, stop)

    jobs = [lambda stop: _control(agent, stop), plan, *(link.run for link in links)]
    threads = [threading.Thread(target=job, args=(stop,), daemon=True) for job in jobs]
    try:
        for thread in threads:
            thread.start()
        yield
    finally:
        stop.set()
        agent.nudged.set()
        for thread in threads:
            if thread.is_alive():
                thread.join(STOPPING_SECONDS)


def _control(agent: Agent, stop: threading.Event) -> None:
    every = agent.config.control.every_seconds
    while not stop.is_set():
        agent.nudged.clear()
        try:
            agent.control(clock.now())
        except Exception:
            logger.exception("Control failed, so the assets return to normal operation.")
            agent.release(clock.now())
        if not stop.wait(SHORTEST_PAUSE_SECONDS):
            agent.nudged.wait(wall_seconds(every - clock.now().timestamp() % every))
    agent.release(clock.now())
