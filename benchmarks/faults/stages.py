"""The stages of an event, and making sure that a fault lands within one.

Planning, starting and settling are over in a moment. So a trigger holds the worker in the midst of
that step, with its writes not yet committed, until the fault has struck.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta

import psycopg
from django.db import connection

from benchmarks.faults.injection import insist
from timeseries import clock
from timeseries.intervals import MINUTE, Interval

NOTICE = 20 * MINUTE
DURATION = 30 * MINUTE
GATE_SECONDS = 15
_GATES = """
    CREATE FUNCTION wait_at_gate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        PERFORM pg_advisory_xact_lock_shared(OLD.point_id::int, hashtext(OLD.status)); RETURN NULL;
    END $$;
    CREATE TRIGGER gate AFTER UPDATE ON aggregator_event FOR EACH ROW
    WHEN (OLD.status <> NEW.status) EXECUTE FUNCTION wait_at_gate()
"""
_POINT = "(SELECT id::int FROM aggregator_congestionpoint WHERE reference = %(point)s)"
_CLOSE = f"SELECT pg_advisory_lock({_POINT}, hashtext(%(status)s))"
_IS_WAITED_AT = f"""
    SELECT count(*) > 0 FROM pg_locks
    WHERE locktype = 'advisory' AND objsubid = 2 AND NOT granted AND classid = {_POINT}
"""
_STATUS = (
    f"SELECT coalesce(min(status), 'received') FROM aggregator_event WHERE point_id = {_POINT}"
)


@dataclass(frozen=True)
class Stage:
    name: str
    status: str
    # Of the times after the request at which a fault is aimed.
    first: timedelta
    last: timedelta
    is_step: bool = False

    def aim(self, share: float) -> timedelta:
        return self.first + share * (self.last - self.first)


# A step's gate is closed a little ahead of it.
STAGES = (
    Stage("planning", "received", -MINUTE, -MINUTE, is_step=True),
    Stage("waiting", "scheduled", 5 * MINUTE, NOTICE - 8 * MINUTE),
    Stage("starting", "scheduled", NOTICE - MINUTE, NOTICE - MINUTE, is_step=True),
    Stage("running", "active", NOTICE + 3 * MINUTE, NOTICE + DURATION - 8 * MINUTE),
    Stage("settling", "ended", NOTICE + DURATION, NOTICE + DURATION, is_step=True),
)
_IN_ORDER = ["received", "scheduled", "active", "ended"]


def install_gates() -> None:
    with connection.cursor() as cursor:
        cursor.execute(_GATES)


@contextmanager
def within(stage: Stage, point: str, window: Interval) -> Iterator[Callable[[], bool]]:
    """Gives a function that tells, once the fault has struck, whether it did so in the stage."""
    connecting = insist(lambda: psycopg.connect(os.environ["DATABASE_URL"], autocommit=True))
    with closing(connecting) as database:

        def ask(query: str) -> object:
            return database.execute(query, {"point": point, "status": stage.status}).fetchone()[0]

        def is_to_come() -> bool:
            return ask(_STATUS) in _IN_ORDER[: _IN_ORDER.index(stage.status) + 1]

        has_begun = False
        with suppress(psycopg.OperationalError):
            if stage.is_step:
                ask(_CLOSE)
                until = time.monotonic() + GATE_SECONDS
                while not (has_begun := bool(ask(_IS_WAITED_AT))):
                    if time.monotonic() > until or not is_to_come():
                        break
                    time.sleep(0.02)
            else:
                has_begun = ask(_STATUS) == stage.status
        end = window.start if stage.status == "scheduled" else window.end
        yield lambda: has_begun and (stage.is_step or clock.now() < end)
