"""Starts the web server, the workers, the courier and the scheduler, and keeps them running."""

import ctypes
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NoReturn

import httpx

from gridtender.runtime.daemon import LOOPBACK, wait_until
from gridtender.runtime.services import Services
from timeseries.errors import InputError

PR_SET_PDEATHSIG = 1
GRACE_SECONDS = 10
NO_ROOT_WARNING = "ignore:You're running the worker with superuser"
WATCH_SECONDS = 1
CELERY = ("celery", "--app=gridtender.celery", "--quiet")
# By worker, which takes from its queues in alphabetical order. Monitoring has a worker of its own,
# which also sends setpoints, since an event is not monitored until they are out.
QUEUES = {
    "events": ("dispatch", "events", "events-keys"),
    "watch": ("dispatch", "watch", "watch-pages"),
    "bulk": ("bulk", "bulk-keys"),
}
METRICS_FOLDER = "PROMETHEUS_MULTIPROC_DIR"

logger = logging.getLogger(__name__)


def listen(host: str, port: int) -> socket.socket:
    """Take the port before anything else starts, so that a clash is reported at once."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=1024)
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on {host}:{port} ({error}). Try --port.") from error


@dataclass(frozen=True)
class Crew:
    """How many processes of each kind this machine runs."""

    web: int = 1
    workers: int = 2
    bulk_workers: int = 1
    has_ledger_keys: bool = True


def command_lines(listener: socket.socket, crew: Crew) -> dict[str, list[str]]:
    web = ["gridtender.runtime.web", str(listener.fileno())]
    commands = {f"web-{number + 1}": web for number in range(crew.web)}
    if crew.workers:
        commands["worker"] = _worker("events", crew.workers, crew)
        commands["watch-worker"] = _worker("watch", crew.workers, crew)
        commands["courier"] = ["gridtender.runtime.courier_process"]
    if crew.bulk_workers:
        commands["bulk-worker"] = _worker("bulk", crew.bulk_workers, crew)
    # With its schedule in memory: a file could be left unreadable, or find the disk full.
    commands["scheduler"] = [*CELERY, "beat", "--scheduler=celery.beat:Scheduler"]
    if os.environ.get("MQTT_URL"):
        commands["mqtt-bridge"] = ["django", "mqtt", "bridge"]
    return commands


def _worker(name: str, count: int, crew: Crew) -> list[str]:
    queues = ",".join(q for q in QUEUES[name] if crew.has_ledger_keys or not q.endswith("-keys"))
    alone = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    serving = [f"--queues={queues}", f"--concurrency={count}", f"--hostname={name}@%h"]
    return [*CELERY, "worker", *alone, *serving]


def _stop_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)


class Supervisor:
    def __init__(self, services: Services, listener: socket.socket, crew: Crew) -> None:
        self.services = services
        self.listener = listener
        self.children: dict[str, subprocess.Popen[bytes]] = {}
        # For the counters behind the metrics, which begin anew with each start.
        self.scratch = services.installation.path("scratch")
        self.commands = command_lines(listener, crew)

    @property
    def url(self) -> str:
        host, port = self.listener.getsockname()[:2]
        host = LOOPBACK if host in ("0.0.0.0", "::") else host
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    @contextmanager
    def running(self) -> Iterator[None]:
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir()
        try:
            for name in self.commands:
                self._spawn(name)
            if not wait_until(self._is_ready):
                raise InputError("The server did not become ready; its messages are above.")
            yield
        finally:
            self._stop()

    def watch(self) -> NoReturn:
        while True:
            time.sleep(WATCH_SECONDS)
            self.restart_the_dead()

    def restart_the_dead(self) -> None:
        try:
            environment = self.services.start()
        except (InputError, OSError) as error:
            # On a full disk, for one. The web server goes on, and tells its callers to wait.
            logger.error("A service is down, and will be tried again: %.300s", error)
        else:
            if not environment.items() <= os.environ.items():
                logger.warning("A service had to move to another port; starting all again.")
                os.environ.update(environment)
                self._stop()
        for name in self._dead():
            code = self.children[name].returncode
            logger.warning("The %s process stopped with code %d; starting it again.", name, code)
            self._end_group(self.children[name])
            self._spawn(name)

    def _spawn(self, name: str) -> None:
        self.children[name] = subprocess.Popen(
            [sys.executable, "-P", "-W", NO_ROOT_WARNING, "-m", *self.commands[name]],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # Logs go to standard error; this is Celery's chatter.
            env={**os.environ, "C_FORCE_ROOT": "1", METRICS_FOLDER: str(self.scratch)},
            pass_fds=[self.listener.fileno()] if name.startswith("web") else [],
            start_new_session=True,
            preexec_fn=_stop_with_parent,
        )

    def _dead(self) -> list[str]:
        return [name for name, child in self.children.items() if child.poll() is not None]

    def _is_ready(self) -> bool:
        if dead := self._dead():
            raise InputError(f"The {dead[0]} process failed to start; its message is above.")
        try:
            return httpx.get(f"{self.url}/ready/", timeout=2, trust_env=False).is_success
        except httpx.TransportError:
            return False

    def _stop(self) -> None:
        for child in self.children.values():
            child.terminate()
        try:
            wait_until(lambda: len(self._dead()) == len(self.children), GRACE_SECONDS)
        finally:
            for child in self.children.values():
                self._end_group(child)

    @staticmethod
    def _end_group(child: subprocess.Popen[bytes]) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()
