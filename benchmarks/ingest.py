"""How fast readings get in, against bare COPY of the same rows into the same table.

The file is imported by the real command, timed from its start to its exit. Batches go to the real
server, one after another. Bare COPY is handed its rows ready made, as text; it checks nothing, and
keeps no rollups. The table is emptied before each measurement. All readings are simulated.
"""

import json
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psycopg

from benchmarks._installation import api_client, serving, start_command
from benchmarks._targets import at_least, at_most
from gridtender.runtime.scratch import scratch_installation

FILE_ROWS = 5_000_000
FILE_METERS = 1000
FLEET = 10_000
BATCH_ROWS = 10_000
BATCHES = 30
SINGLE_POSTS = 600
GATEWAYS_AT_ONCE = 4
FIRST_START = np.datetime64("2025-01-01T00:00:00")
TARGETS = {
    "file_ratio": at_least(0.4),
    "http_ratio": at_least(0.15),
    "memory_growth": at_most(1.5),
}


@dataclass(frozen=True)
class Readings:
    """Sites × intervals, with the sites numbered from 1 as their ids are."""

    sites: range
    intervals: range
    minutes: int

    def __len__(self) -> int:
        return len(self.sites) * len(self.intervals)

    def __iter__(self) -> Iterator[tuple[int, str, float]]:
        starts = [f"{FIRST_START + np.timedelta64(self.minutes * n, 'm')}Z" for n in self.intervals]
        random = np.random.default_rng([self.sites.start, self.intervals.start])
        for site in self.sites:
            power_kw = random.gamma(2, 0.6, len(starts)).round(3).tolist()
            yield from ((site, *pair) for pair in zip(starts, power_kw, strict=True))

    def as_copy_text(self) -> Iterator[str]:
        return (f"{site}\t{start}\t{self.minutes}\t1\t{kw}\n" for site, start, kw in self)

    def as_json(self) -> list[dict[str, Any]]:
        return [
            {"site": reference(site), "start": start, "minutes": self.minutes, "power_kw": kw}
            for site, start, kw in self
        ]


def reference(site: int) -> str:
    return f"site-{site:05}"


def run(data: Path) -> dict[str, float]:
    with (
        scratch_installation() as installation,
        psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as database,
    ):
        bench = Bench(database, installation.folder)
        figures = bench.files()
        with serving() as url:
            return figures | bench.posts(url)


class Bench:
    def __init__(self, database: psycopg.Connection[Any], folder: Path) -> None:
        from feids.access.tokens import issue_machine_token
        from feids.models import Portfolio, Site
        from feids.models.roles import Role
        from feids.readings.partitions import ensure_partitions

        self.database, self.folder = database, folder
        portfolio = Portfolio.objects.create(name="Simulated fleet")
        customer = portfolio.customers.create(reference="fleet", name="Simulated customer")
        Site.objects.bulk_create(
            Site(pk=site, portfolio=portfolio, customer=customer, reference=reference(site))
            for site in range(1, FLEET + 1)
        )
        self.token = issue_machine_token(Role.GATEWAY, portfolio, name="Fleet")
        ensure_partitions(FIRST_START.astype("datetime64[M]") + np.arange(3))
        database.execute("ANALYZE feids_site")

    def files(self) -> dict[str, float]:
        intervals = range(FILE_ROWS // FILE_METERS)
        whole = Readings(range(1, FILE_METERS + 1), intervals, 15)
        _, small_mib = self.import_file(Readings(range(1, FILE_METERS // 10 + 1), intervals, 15))
        # Before `copy` fills this process with text, since a child's peak starts at its parent's.
        rate, mib = self.import_file(whole)
        bare = self.copy([whole])
        return {
            "file_ratio": round(rate / bare, 3),
            "memory_growth": round(mib / small_mib, 3),
            "file_rows_per_second": round(rate),
            "copy_rows_per_second": round(bare),
            "file_peak_mib": round(mib),
        }

    def posts(self, url: str) -> dict[str, float]:
        """A batch holds 100 minutes of 100 sites; a fleet's batch, one minute of all 10,000."""
        sites = [range(1 + 100 * n, 101 + 100 * n) for n in range(BATCHES)]
        batches = [Readings(some, range(BATCH_ROWS // 100), 1) for some in sites]
        minutes = [Readings(range(1, FLEET + 1), range(n, n + 1), 1) for n in range(BATCHES)]
        self.post(url, batches[:1])  # The server imports its views on the first request.
        rate, bare = self.post(url, batches), self.copy(batches)
        fleet_rate, fleet_bare = self.post(url, minutes), self.copy(minutes)
        return {
            "http_ratio": round(rate / bare, 3),
            "http_rows_per_second": round(rate),
            "http_fleet_ratio": round(fleet_rate / fleet_bare, 3),
            "http_fleet_rows_per_second": round(fleet_rate),
            "single_posts_per_second": round(self.post_singly(url)),
        }

    def import_file(self, readings: Readings) -> tuple[float, float]:
        """Rows per second, and the command's peak memory in MiB."""
        with (path := self.folder / "readings.csv").open("w") as file:
            file.write("meter,start,power_kw\n")
            file.writelines(f"{reference(site)},{start},{kw}\n" for site, start, kw in readings)
        began = self.begin()
        with start_command("import_readings", path) as command:
            peak_kib = os.wait4(command.pid, 0)[2].ru_maxrss
        return self.rate(len(readings), began), peak_kib / 1024

    def post(self, url: str, batches: list[Readings]) -> float:
        bodies = [json.dumps(batch.as_json()).encode() for batch in batches]
        with api_client(url, self.token) as api:
            api.headers["Content-Type"] = "application/json"
            began = self.begin()
            for body in bodies:
                api.post("readings/", content=body).raise_for_status()
            return self.rate(sum(map(len, batches)), began)

    def post_singly(self, url: str) -> float:
        readings = Readings(range(1, SINGLE_POSTS + 1), range(1), 1).as_json()

        def send(first: int) -> None:
            with api_client(url, self.token) as api:
                for reading in readings[first::GATEWAYS_AT_ONCE]:
                    api.post("readings/", json=reading).raise_for_status()

        began = self.begin()
        with ThreadPoolExecutor(GATEWAYS_AT_ONCE) as pool:
            list(pool.map(send, range(GATEWAYS_AT_ONCE)))
        return self.rate(len(readings), began)

    def copy(self, batches: list[Readings]) -> float:
        """One committed COPY for each batch."""
        statement = "COPY feids_reading (site_id, start, minutes, source, power_kw) FROM STDIN"
        texts = ["".join(batch.as_copy_text()).encode() for batch in batches]
        began = self.begin()
        for text in texts:
            with self.database.cursor().copy(statement) as stream:
                stream.write(text)
        return self.rate(sum(map(len, batches)), began)

    def begin(self) -> float:
        self.database.execute("TRUNCATE feids_reading, feids_rollup")
        self.database.execute("CHECKPOINT")
        return time.perf_counter()

    def rate(self, rows: int, began: float) -> float:
        seconds = time.perf_counter() - began
        [(stored,)] = self.database.execute("SELECT count(*) FROM feids_reading")
        assert stored == rows, f"{stored:,} of {rows:,} rows were stored."
        print(f"{rows:,} rows in {seconds:.1f} s")
        return rows / seconds
