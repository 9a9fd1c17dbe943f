"""How much the chain costs to write, and how its verification grows.

docs/reference/benchmarks.md has more.
"""

import json
import multiprocessing
import statistics
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from benchmarks._targets import at_least, at_most
from blockchain.checkpoints import sign_checkpoint
from blockchain.files import read_records
from blockchain.format import GENESIS_HASH, VERSION, Document, entry_hash, timestamp
from blockchain.merkle import Frontier
from blockchain.verifier import verify
from gridtender.runtime.scratch import scratch_installation
from timeseries import clock
from timeseries.intervals import HOUR, QUARTER_HOUR, Interval, floor_time
from timeseries.schedule import Schedule

BATCH, ROUNDS = 5000, 7
SMALL, LARGE = 100_000, 1_000_000
TARGETS = {
    "append_ratio": at_least(0.3),
    "verify_growth": at_most(11),
}


def run(data: Path) -> dict[str, Any]:
    with scratch_installation():
        rates = _rates_per_second()
    with tempfile.TemporaryDirectory(prefix="gridtender-bench-") as folder:
        small, large = _write_exports(Path(folder))
        # Side by side and for equally long, so that a busy machine slows both alike.
        with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
            large_run = pool.apply_async(_verify, [large])
            small_runs = [pool.apply(_verify, [small]) for _ in range(LARGE // SMALL)]
            large_seconds, large_mb = large_run.get()
    small_seconds, small_mb = map(statistics.mean, zip(*small_runs, strict=True))
    return {
        "append_ratio": round(rates["append"] / rates["insert"], 3),
        "append_ratio_to_copy": round(rates["append"] / rates["copy"], 3),
        "appends_per_second": round(rates["append"]),
        "verify_growth": round(large_seconds / small_seconds, 2),
        "verified_per_second": round(LARGE / large_seconds),
        "verify_memory_growth": round(large_mb / small_mb, 3),
        "verify_peak_mb": round(large_mb),
    }


def _rates_per_second() -> dict[str, float]:
    from django.db import connection, models, transaction

    from blockchain.ledger import Record, append

    class Bare(models.Model):  # noqa: DJ008
        payload = models.JSONField()

        class Meta:
            app_label, db_table = "benchmarks", "bare"

    def insert(records: list[Record]) -> None:
        Bare._default_manager.bulk_create([Bare(payload=r.payload) for r in records], 2000)

    def copy(records: list[Record]) -> None:
        with connection.cursor() as cursor, cursor.copy("COPY bare (payload) FROM STDIN") as rows:
            for record in records:
                rows.write_row([json.dumps(record.payload)])

    with connection.schema_editor() as editor:
        editor.create_model(Bare)
    writers: dict[str, Callable[[list[Record]], object]] = {
        "append": lambda records: append(*records),
        "insert": insert,
        "copy": copy,
    }
    seconds: dict[str, list[float]] = {name: [] for name in writers}
    for _ in range(ROUNDS):
        event = uuid.uuid4()
        records = [Record("setpoint.issued", *_setpoint(event, n)) for n in range(BATCH)]
        for name, write in writers.items():
            began = time.perf_counter()
            with transaction.atomic():
                write(records)
            seconds[name].append(time.perf_counter() - began)
    return {name: BATCH / statistics.median(times) for name, times in seconds.items()}


def _setpoint(event: uuid.UUID, number: int) -> tuple[list[str], Document]:
    """The subjects and payload of an hour's setpoint, as dispatch records them."""
    start = floor_time(clock.now(), QUARTER_HOUR)
    change = Schedule.of(Interval(start, start + HOUR).split(), [-1 - number / 1000] * 4)
    subjects = [f"portfolio:{uuid.UUID(int=1)}", f"event:{event}"]
    return [*subjects, f"customer:{uuid.uuid4()}", f"site:{uuid.uuid4()}"], {
        "docType": "oadrDistributeEvent",
        "eventID": str(event),
        "signalID": str(uuid.uuid4()),
        "modificationNumber": 0,
        "eventStatus": "far",
        "signalName": "LOAD_DISPATCH",
        "signalType": "delta",
        "intervals": change.to_json(),
        "reboundNotBefore": timestamp(start + HOUR),
        "reward": f"{0.07 * change.volume_kwh:.8f}",
    }


def _write_exports(folder: Path) -> tuple[Path, Path]:
    """Of short entries, which leave the most room for any cost that grows with the chain."""
    paths, key = (folder / "small.jsonl", folder / "large.jsonl"), Ed25519PrivateKey.generate()
    tree, last_hash, now = Frontier(), GENESIS_HASH, timestamp(clock.now())
    with paths[0].open("w") as small, paths[1].open("w") as large:
        for seq in range(1, LARGE + 1):
            entry = {"version": VERSION, "seq": seq, "recorded_at": now, "kind": "note"}
            entry |= {"subjects": [], "payload": {"n": seq}, "prev_hash": last_hash}
            entry["hash"] = last_hash = entry_hash(entry)
            tree.add(bytes.fromhex(last_hash))
            for file, size in ((small, SMALL), (large, LARGE)):
                if seq <= size:
                    print(json.dumps(entry), file=file)
                if seq == size:
                    print(json.dumps(sign_checkpoint(tree, key)), file=file)
    return paths


def _verify(export: Path) -> tuple[float, float]:
    began = time.process_time()
    verify(read_records(export))
    seconds = time.process_time() - began
    # Unlike ru_maxrss, this does not start from the parent's peak.
    peak_kb = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return seconds, int(peak_kb) / 1024
