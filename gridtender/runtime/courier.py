"""The courier makes every call to another's server, and looks for what needs an alert.

It needs PostgreSQL alone, so it can tell of workers that have stopped, or of Redis being away. One
courier is on duty in an installation. Those of other machines wait to take over.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, Thread

from django.db import Error, connection

from aggregator.alerts.lateness import Work, note_pulse
from aggregator.alerts.watching import check_everything
from aggregator.protocols.openadr.polling import due_links, poll
from blockchain.locks import alone_with
from feids.outbox.queue import SECONDS_AT_ONCE, Outcome, due_outside, send_next
from feids.outbox.shares import Lane, Shares
from gridtender.runtime.outside_monitor import send_heartbeat
from timeseries import clock

LOOK_SECONDS = 0.2
# The most of its time that looking for work may take, when very much is waiting.
LOOKING_SHARE = 0.1
STANDBY_SECONDS = 2
# PostgreSQL then takes the duty from a courier that is frozen or cut off.
SILENT_AFTER = "30s"
PULSE_SECONDS = 10
ROUND_SECONDS = 60
# On a clock that runs fast.
SHORTEST_ROUND_SECONDS = 2
STOPPING_SECONDS = 5

Errand = Callable[[], Outcome]
logger = logging.getLogger(__name__)


class Courier:
    def __init__(self) -> None:
        self.stopping = Event()
        self._shares = Shares()
        self._ended: SimpleQueue[tuple[Lane, Outcome]] = SimpleQueue()
        self._chores_due: dict[str, float] = {}
        self._on_duty_since = 0.0

    def run(self) -> None:
        """Until `stopping` is set."""
        while not self.stopping.is_set():
            try:
                with alone_with("courier") as is_on_duty:
                    if is_on_duty:
                        self._serve()
            except Error as error:
                logger.warning("The courier waits for the database: %.200s", error)
            finally:
                connection.close()
            self.stopping.wait(STANDBY_SECONDS)

    def _serve(self) -> None:
        with connection.cursor() as cursor:
            cursor.execute("SELECT set_config('idle_session_timeout', %s, false)", [SILENT_AFTER])
        self._on_duty_since = time.monotonic()
        while not self.stopping.is_set():
            began = time.monotonic()
            errands = dict(self._errands())
            pause = max(LOOK_SECONDS, (time.monotonic() - began) / LOOKING_SHARE)
            self._work_through(errands, until=began + min(pause, STANDBY_SECONDS))
        # A call that is cut off here is made again, and may arrive twice.
        until = time.monotonic() + STOPPING_SECONDS
        while not self._shares.is_idle and self._note_endings(until):
            pass

    def _errands(self) -> Iterator[tuple[Lane, Errand]]:
        for channel, name, receiver in due_outside():
            yield Lane(channel, name, receiver), partial(self._drain, name)
        for link_id in due_links().order_by("due_at").values_list("pk", flat=True):
            yield Lane("vtn", f"vtn:{link_id}"), partial(poll, link_id)
        round_seconds = max(ROUND_SECONDS / (clock.speed() or 1), SHORTEST_ROUND_SECONDS)
        for name, chore, seconds in (
            ("pulse", partial(note_pulse, Work.CALLS), PULSE_SECONDS),
            ("alerts", self._check_alerts, round_seconds),
            ("heartbeat", send_heartbeat, ROUND_SECONDS),
        ):
            if time.monotonic() >= self._chores_due.get(name, 0):
                yield Lane("chores", name), partial(self._do_chore, name, chore, seconds)

    def _work_through(self, errands: dict[Lane, Errand], until: float) -> None:
        while True:
            for lane in self._shares.take(list(errands), clock.now()):
                Thread(target=self._do, args=[lane, errands.pop(lane)], daemon=True).start()
            if not self._note_endings(until):
                return

    def _note_endings(self, until: float) -> bool:
        """Waits for an errand to end. Returns whether one did in time."""
        with suppress(Empty):
            if (seconds := until - time.monotonic()) > 0:
                self._shares.give_back(*self._ended.get(timeout=seconds), clock.now())
                return True
        return False

    def _do(self, lane: Lane, errand: Errand) -> None:
        outcome = Outcome.DOWN  # So that a fault of our own is not repeated without a pause.
        try:
            outcome = errand()
        except Error as error:
            logger.warning("%s waits for the database: %.200s", lane.name, error)
        except Exception:
            logger.exception("%s failed", lane.name)
        finally:
            self._ended.put((lane, outcome))
            connection.close()

    def _drain(self, lane: str) -> Outcome:
        until, outcome = time.monotonic() + SECONDS_AT_ONCE, Outcome.NOTHING_DUE
        while outcome is not Outcome.DOWN and time.monotonic() < until:
            if self.stopping.is_set() or (latest := send_next(lane)) is Outcome.NOTHING_DUE:
                break
            outcome = outcome if latest is Outcome.EXPIRED else latest
        return outcome

    def _do_chore(self, name: str, chore: Callable[[], None], seconds: float) -> Outcome:
        if time.monotonic() < self._chores_due.get(name, 0):
            return Outcome.NOTHING_DUE
        chore()
        self._chores_due[name] = time.monotonic() + seconds
        return Outcome.ANSWERED

    def _check_alerts(self) -> None:
        # After a start or an outage, the workers get a round in which to catch up.
        check_everything(with_lateness=time.monotonic() > self._on_duty_since + ROUND_SECONDS)
