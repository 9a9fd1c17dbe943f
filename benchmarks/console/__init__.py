"""Every page of the console, on 10,000 simulated sites with 10 million readings and on a tenth.

The two installations run side by side, and each page is fetched from them in turn, so that a busy
moment slows both. No worker runs meanwhile, and nothing is served from a cache.
"""

import multiprocessing
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks._installation import running_server
from benchmarks._targets import at_most
from benchmarks._web_process import web_process
from benchmarks.console.visits import Showroom, Stopwatch, browser_tab, open_page, serious_faults
from gridtender.runtime.scratch import scratch_installation
from timeseries import clock

SITES = 10_000
READINGS_EACH = 1000
FEEDERS = 10
DAYS_OF_EVENTS = 2
REPEATS = 5
AIM_MS = 300
TARGETS = {
    "page_growth": at_most(2),
    "serious_accessibility_faults": at_most(0),
    "slowest_page_ms": at_most(AIM_MS),
    "reading_to_screen_seconds": at_most(1),
}


def run(data: Path) -> dict[str, Any]:
    with _hosted(SITES) as large, _hosted(SITES // 10) as small:
        full, tenth = large.recv(), small.recv()
        figures = _time_pages(full, tenth)
        large.send("watch")
        figures |= large.recv()
        small.send("serve")
        return figures | _check_accessibility(small.recv())


def _time_pages(full: Showroom, tenth: Showroom) -> dict[str, Any]:
    watches, times_ms = (Stopwatch(full), Stopwatch(tenth)), {}
    for page in full.pages:
        # The first turn loads the page's code and templates.
        turns = [[watch.milliseconds(page.name) for watch in watches] for _ in range(1 + REPEATS)]
        times_ms[page.name] = [median(column) for column in zip(*turns[1:], strict=True)]
    growth = {name: full_ms / tenth_ms for name, (full_ms, tenth_ms) in times_ms.items()}
    for name, (full_ms, tenth_ms) in sorted(times_ms.items(), key=lambda page: page[1]):
        print(f"{name:32} {full_ms:6.0f} ms, against {tenth_ms:4.0f} ms: {growth[name]:.2f}")
    slowest, fastest_growing = (
        max(times_ms, key=times_ms.__getitem__),
        max(growth, key=growth.__getitem__),
    )
    return {
        "pages": len(times_ms),
        "page_growth": round(growth[slowest], 2),
        "slowest_page": slowest,
        "slowest_page_ms": round(times_ms[slowest][0]),
        "median_page_ms": round(median(full_ms for full_ms, _ in times_ms.values())),
        "pages_over_300_ms": sum(full_ms > AIM_MS for full_ms, _ in times_ms.values()),
        "worst_growth": round(growth[fastest_growing], 2),
        "worst_growth_page": fastest_growing,
    }


def _check_accessibility(showroom: Showroom) -> dict[str, int]:
    pages, faults = [page for page in showroom.pages if page.is_whole], 0
    with browser_tab() as tab:
        for page in pages:
            open_page(tab, showroom, page)
            for fault in serious_faults(tab):
                faults += 1
                print(f"{page.name}: {fault}")
    return {"pages_checked": len(pages), "serious_accessibility_faults": faults}


@contextmanager
def _hosted(sites: int) -> Iterator[Connection]:
    """In a process of its own, since each can have one installation."""
    processes = multiprocessing.get_context("spawn")
    ours, theirs = processes.Pipe()
    host = processes.Process(target=_host, args=(sites, theirs))
    host.start()
    theirs.close()
    try:
        yield ours
    finally:
        host.terminate()
        host.join()


def _host(sites: int, pipe: Connection) -> None:
    sys.stdout = sys.stderr
    with suppress(KeyboardInterrupt), scratch_installation():
        from django.db import connection

        from benchmarks.console.furnishing import furnish
        from benchmarks.console.history import enter_history
        from benchmarks.console.pages import enter_people, find_pages, session_of
        from benchmarks.console.viewers import delays_seconds
        from dvn.models import Job
        from feids.models import Portfolio, Reading

        fleet = enter_history(
            FEEDERS, sites // FEEDERS, quarters=READINGS_EACH, days=DAYS_OF_EVENTS
        )
        furnish(portfolio := Portfolio.objects.get())
        # Training the forecasts would take one of the cores for the rest of the run.
        Job.objects.update(due_at=None)
        connection.cursor().execute("VACUUM ANALYZE")
        browsers = enter_people(portfolio)
        sessions = {role: session_of(browser) for role, browser in browsers.items()}
        showroom = Showroom("", os.environ["REDIS_URL"], sessions, find_pages(browsers))
        with web_process() as web:
            web.start(clock.Clock())
            pipe.send(replace(showroom, url=web.url))
            wish = pipe.recv()
        with running_server() as server:
            if wish == "serve":
                pipe.send(replace(showroom, url=server.url))
                pipe.recv()
            delays = delays_seconds(server.url, sessions["operator"], fleet)
        pipe.send(
            {
                "sites": sites,
                "readings": Reading.objects.count(),
                "reading_to_screen_seconds": round(median(delays), 2),
                "longest_reading_to_screen_seconds": round(max(delays), 2),
            }
        )
