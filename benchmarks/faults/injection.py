"""Things that go wrong, done to the processes of a scratch installation and to no others."""

import json
import os
import random
import resource
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from threading import Timer
from typing import Any
from uuid import UUID

import psutil
import psycopg
from django.conf import settings
from django.db import DatabaseError, InterfaceError, connection, transaction
from kombu.exceptions import OperationalError
from redis import RedisError

from aggregator.events.lifecycle import advance_event
from aggregator.events.tasks import review_settlement
from aggregator.events.watching import monitor_event
from aggregator.models import Event
from benchmarks._receivers import Manner, Receiver
from benchmarks.faults.outside import Outside
from dvn.models import VirtualNode
from dvn.tasks import serve_node
from feids.cache import redis_client
from gridtender.runtime.daemon import wait_until

DISK_FULL_SECONDS = 4
EXHAUSTED_SECONDS = 3
REPEATS_SECONDS = 2
# Longer than a call's deadline.
STALLED_SECONDS = 35
FLOOD_TASKS = 1000
PATIENCE_SECONDS = 240
_PORTS_OF_WAITING_WRITERS = """
    SELECT client_port FROM pg_stat_activity JOIN pg_locks USING (pid)
    WHERE relation = 'feids_rollup'::regclass AND NOT granted
"""
_END_IDLE_CONNECTIONS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE state = 'idle' AND application_name = '' AND pid NOT IN (
        SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 2)
"""

Struck = Callable[[], None]


class Faults:
    """Each public method is a fault. It is given the event's point, and says when it has struck."""

    def __init__(self, server_pids: Sequence[int], outside: Outside, seed: int) -> None:
        self.servers = [psutil.Process(pid) for pid in server_pids]
        self.outside, self.random = outside, random.Random(seed)

    def kill_worker(self, point: str, struck: Struck) -> None:
        self._kill_worker("events")
        struck()

    def kill_monitor(self, point: str, struck: Struck) -> None:
        self._kill_worker("watch")
        struck()

    def kill_courier(self, point: str, struck: Struck) -> None:
        """In the midst of a call."""
        self._stall(self.outside.web, Manner.HUNG, seconds=1)
        _kill(self._one_running("gridtender.runtime.courier_process"))
        struck()

    def kill_scheduler(self, point: str, struck: Struck) -> None:
        _kill(self._one_running("beat"))
        struck()

    def kill_web_server(self, point: str, struck: Struck) -> None:
        """In the midst of a call. An idle one would be replaced before anybody noticed."""
        with self._a_call_held_up() as web_server:
            _kill(web_server)
            struck()

    def empty_redis(self, point: str, struck: Struck) -> None:
        insist(redis_client().flushall)
        struck()

    def restart_redis(self, point: str, struck: Struck) -> None:
        _kill(_embedded("redis"))
        struck()

    def restart_postgres(self, point: str, struck: Struck) -> None:
        """Its orderly shutdown, its shutdown without a checkpoint, or a crash."""
        how = self.random.choice([signal.SIGINT, signal.SIGQUIT, signal.SIGKILL])
        with self._a_call_held_up():
            _kill(_embedded("postgres"), how)
            struck()

    def fill_disk(self, point: str, struck: Struck) -> None:
        """For some seconds, no process can write a byte to any file.

        PostgreSQL stops, as it does when its log cannot grow, and cannot be started meanwhile.
        """
        postgres = _embedded("postgres")
        self._limit_files(0)
        _kill(postgres, signal.SIGQUIT)
        struck()
        time.sleep(DISK_FULL_SECONDS)
        # Twice, since one may be started under the limit while it is being lifted.
        for _ in range(2):
            self._limit_files(resource.RLIM_INFINITY)

    def exhaust_connections(self, point: str, struck: Struck) -> None:
        """Another program takes every free connection, and those that the platform left idle."""

        def connect() -> psycopg.Connection[Any]:
            url = os.environ["DATABASE_URL"]
            return taken.enter_context(closing(psycopg.connect(url, application_name="hog")))

        def take_all() -> None:
            with suppress(psycopg.OperationalError):
                while True:
                    connect()

        with ExitStack() as taken:
            first = insist(connect)
            take_all()
            first.execute(_END_IDLE_CONNECTIONS)
            take_all()
            struck()
            until = time.monotonic() + EXHAUSTED_SECONDS
            while time.monotonic() < until:
                take_all()
                time.sleep(0.1)

    def repeat_tasks(self, point: str, struck: Struck) -> None:
        """Every task of the event, in pairs, so that both of a pair may run at once."""
        node_id, event_id = _ids_at(point)
        work = dict.fromkeys([advance_event, monitor_event, review_settlement], str(event_id))
        for turn in range(REPEATS_SECONDS * 4):
            for task, key in [*work.items(), (serve_node, str(node_id))]:
                for _ in range(2):
                    insist(task.delay, key)
            if turn == 0:
                struck()
            time.sleep(0.25)

    def flood_queue(self, point: str, struck: Struck) -> None:
        flood_events_queue(_ids_at(point)[1])
        struck()

    def hang_receivers(self, point: str, struck: Struck) -> None:
        self._stall(self.outside.web, Manner.HUNG)
        struck()

    def trickle_receivers(self, point: str, struck: Struck) -> None:
        self._stall(self.outside.web, Manner.TRICKLING)
        struck()

    def hang_mail_server(self, point: str, struck: Struck) -> None:
        self._stall(self.outside.mail, Manner.HUNG)
        struck()

    def _stall(self, server: Receiver, manner: Manner, seconds: float = STALLED_SECONDS) -> None:
        """Returns once the server holds a call. It stays bad while the next faults strike."""
        server.stalled.clear()
        server.manner = manner
        when_possible(transaction.atomic(self.outside.send_to_all))
        assert wait_until(lambda: bool(server.stalled)), "Nobody called the receiver."
        Timer(seconds, setattr, [server, "manner", Manner.PROMPT]).start()

    def _kill_worker(self, name: str) -> None:
        """The whole worker, or only one process of its pool."""
        worker = self._one_running(f"--hostname={name}@%h")
        _kill(self.random.choice([worker, *worker.children()[:1]]))

    @contextmanager
    def _a_call_held_up(self) -> Iterator[psutil.Process]:
        """Stops a gateway's post halfway through storing, and gives the web server that has it."""
        with closing(insist(psycopg.connect, os.environ["DATABASE_URL"])) as database:
            database.execute("LOCK TABLE feids_rollup IN SHARE MODE")

            def waiting() -> list[psutil.Process]:
                database.execute("SELECT pg_stat_clear_snapshot()")
                ports = {port for (port,) in database.execute(_PORTS_OF_WAITING_WRITERS)}
                servers = self._running("gridtender.runtime.web")
                return [server for server in servers if ports & _own_ports(server)]

            assert wait_until(lambda: bool(waiting())), "No gateway posted a reading."
            yield self.random.choice(waiting())

    def _one_running(self, argument: str) -> psutil.Process:
        while not (found := self._running(argument)):
            time.sleep(0.1)
        return self.random.choice(found)

    def _running(self, argument: str) -> list[psutil.Process]:
        def matches(child: psutil.Process) -> bool:
            with suppress(psutil.NoSuchProcess):
                return argument in child.cmdline()
            return False

        return [child for server in self.servers for child in server.children() if matches(child)]

    def _limit_files(self, size: int) -> None:
        for server in self.servers:
            for process in (server, *server.children(recursive=True)):
                with suppress(psutil.NoSuchProcess):
                    # Under root, PostgreSQL has an account of its own.
                    if process.uids() == server.uids():
                        process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def _own_ports(process: psutil.Process) -> set[int]:
    return {each.laddr.port for each in process.net_connections("tcp")}


def _embedded(name: str) -> psutil.Process:
    def pid() -> int:
        return json.loads((settings.STATE_DIR / f"{name}.json").read_text())["pid"]

    def is_up() -> bool:
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(pid()).status() != psutil.STATUS_ZOMBIE
        return False

    assert wait_until(is_up), f"The {name} server never came back."
    return psutil.Process(pid())


def _kill(process: psutil.Process, how: int = signal.SIGKILL) -> None:
    with suppress(psutil.NoSuchProcess):
        process.send_signal(how)
    _reap(process)


def _reap(process: psutil.Process) -> None:
    """The first embedded servers are this process's children, and linger until it waits."""
    with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
        if process.ppid() == psutil.Process().pid:
            process.wait(30)


def insist(action: Callable[..., Any], *arguments: object) -> Any:
    while True:
        with suppress(RedisError, OperationalError, psycopg.OperationalError):
            return action(*arguments)
        time.sleep(0.2)


def when_possible(look: Callable[..., Any], *arguments: Any) -> Any:
    """Another event's fault may have the database down just now."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return look(*arguments)
        except (DatabaseError, InterfaceError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
        finally:
            connection.close()


def flood_events_queue(event_id: UUID) -> None:
    for _ in range(FLOOD_TASKS):
        insist(advance_event.delay, str(event_id))


def _ids_at(point: str) -> tuple[int, UUID]:
    """Of a feeder's node and its event. The request may still be on its way."""
    events = Event.objects.filter(point__reference=point)
    assert wait_until(lambda: when_possible(events.exists)), "The request never came."
    return when_possible(VirtualNode.objects.filter(name=point).get).pk, when_possible(
        events.get
    ).pk
