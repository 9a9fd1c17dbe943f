"""Things that go wrong, done to the processes of a scratch installation and to no others."""

import json
import os
import random
import resource
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any
from uuid import UUID

import psutil
import psycopg
from django.conf import settings
from kombu.exceptions import OperationalError
from redis import RedisError

from aggregator.events.lifecycle import advance_event
from aggregator.events.tasks import review_settlement
from aggregator.events.watching import monitor_event
from dvn.tasks import serve_node
from feids.cache import redis_client
from gridtender.runtime.daemon import wait_until

DISK_FULL_SECONDS = 4
REPEATS_SECONDS = 2
_PORTS_OF_WAITING_WRITERS = """
    SELECT client_port FROM pg_stat_activity JOIN pg_locks USING (pid)
    WHERE relation = 'feids_rollup'::regclass AND NOT granted
"""


class Faults:
    def __init__(self, server_pids: Sequence[int], seed: int) -> None:
        self.servers = [psutil.Process(pid) for pid in server_pids]
        self.random = random.Random(seed)

    def kill_worker(self) -> None:
        """The whole worker, or only one process of its pool."""
        worker = self._one_running("--hostname=events@%h")
        _kill(self.random.choice([worker, *worker.children()[:1]]))

    def kill_scheduler(self) -> None:
        _kill(self._one_running("beat"))

    def kill_web_server(self) -> None:
        """In the midst of a call. An idle one would be replaced before anybody noticed."""
        with self._a_call_held_up() as web_server:
            _kill(web_server)

    def empty_redis(self) -> None:
        _insist(redis_client().flushall)

    def restart_redis(self) -> None:
        _kill(_embedded("redis"))

    def restart_postgres(self) -> None:
        """Its orderly shutdown, its shutdown without a checkpoint, or a crash."""
        how = self.random.choice([signal.SIGINT, signal.SIGQUIT, signal.SIGKILL])
        with self._a_call_held_up():
            _kill(_embedded("postgres"), how)

    def fill_disk(self) -> None:
        """For some seconds, no process can write a byte to any file.

        PostgreSQL stops, as it does when its log cannot grow, and cannot be started meanwhile.
        """
        postgres = _embedded("postgres")
        self._limit_files(0)
        _kill(postgres, signal.SIGQUIT)
        time.sleep(DISK_FULL_SECONDS)
        # Twice, since one may be started under the limit while it is being lifted.
        for _ in range(2):
            self._limit_files(resource.RLIM_INFINITY)

    def repeat_tasks(self, event_id: UUID, node_id: int) -> None:
        """Every task of the event, in pairs, so that both of a pair may run at once."""
        work = dict.fromkeys([advance_event, monitor_event, review_settlement], str(event_id))
        for _ in range(REPEATS_SECONDS * 4):
            for task, key in [*work.items(), (serve_node, str(node_id))]:
                for _ in range(2):
                    _insist(task.delay, key)
            time.sleep(0.25)

    @contextmanager
    def _a_call_held_up(self) -> Iterator[psutil.Process]:
        """Stops a gateway's post halfway through storing, and gives the web server that has it."""
        with closing(_insist(psycopg.connect, os.environ["DATABASE_URL"])) as database:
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


def _insist(action: Callable[..., Any], *arguments: object) -> Any:
    while True:
        with suppress(RedisError, OperationalError, psycopg.OperationalError):
            return action(*arguments)
        time.sleep(0.2)
