"""Starts the web server, the workers and the scheduler, and keeps them running."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

import httpx

from gridtender.runtime.daemon import LOOPBACK, wait_until
from gridtender.runtime.services import Services
from timeseries.errors import InputError

PR_SET_PDEATHSIG = 1
GRACE_SECONDS = 10
NO_ROOT_WARNING = "ignore:You're running the worker with superuser"
WATCH_SECONDS = 2


def listen(host: str, port: int) -> socket.socket:
    """Take the port before anything else starts, so that a clash is reported at once."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=1024)
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on {host}:{port} ({error}). Try --port.") from error


def command_lines(
    listener: socket.socket, schedule_file: str, web_processes: int
) -> dict[str, list[str]]:
    web = ["gridtender.runtime.web", str(listener.fileno())]
    celery = ["celery", "--app=gridtender.celery", "--quiet"]
    worker = [*celery, "worker", "--without-gossip", "--without-mingle", "--without-heartbeat"]
    return {
        **{f"web-{number + 1}": web for number in range(web_processes)},
        "worker": [*worker, "--queues=events", "--concurrency=2", "--hostname=events@%h"],
        "bulk-worker": [*worker, "--queues=bulk", "--concurrency=1", "--hostname=bulk@%h"],
        "scheduler": [*celery, "beat", f"--schedule={schedule_file}"],
    }


def _stop_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)


class Supervisor:
    def __init__(self, services: Services, listener: socket.socket, web_processes: int) -> None:
        self.services = services
        self.listener = listener
        self.children: dict[str, subprocess.Popen[bytes]] = {}
        # The schedule holds nothing worth keeping, and a killed scheduler can leave it unreadable.
        self.schedule = services.installation.path("schedule")
        self.commands = command_lines(listener, str(self.schedule), web_processes)

    @property
    def url(self) -> str:
        host, port = self.listener.getsockname()[:2]
        host = LOOPBACK if host in ("0.0.0.0", "::") else host
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    @contextmanager
    def running(self) -> Iterator[None]:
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
        self.services.start()
        for name in self._dead():
            print(f"The {name} process stopped; starting it again.", file=sys.stderr)
            self._end_group(self.children[name])
            self._spawn(name)

    def _spawn(self, name: str) -> None:
        if name == "scheduler":
            for stale in self.schedule.parent.glob(f"{self.schedule.name}*"):
                stale.unlink()
        self.children[name] = subprocess.Popen(
            [sys.executable, "-P", "-W", NO_ROOT_WARNING, "-m", *self.commands[name]],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # Logs go to standard error; this is Celery's chatter.
            env={**os.environ, "C_FORCE_ROOT": "1"},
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
