"""What the embedded servers have in common: a loopback port, a password, a log and a pid."""

import json
import os
import signal
import socket
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from gridtender.runtime.installation import Installation
from timeseries.errors import InputError
from timeseries.private_files import write_private

LOOPBACK = "127.0.0.1"
PATIENCE_SECONDS = 120


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def wait_until(condition: Callable[[], bool], seconds: float = PATIENCE_SECONDS) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


class Daemon(ABC):
    """A server that may outlive the process that started it, and be stopped by another."""

    name: str
    stop_signal = signal.SIGTERM

    def __init__(self, installation: Installation) -> None:
        self.installation = installation
        self.password = installation.secret(f"{self.name}.password")
        self.log = installation.path(f"{self.name}.log")
        self._record = installation.path(f"{self.name}.json")
        self._child: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def url(self, port: int) -> str: ...

    @abstractmethod
    def answers(self, port: int) -> bool:
        """Whether our own server is there. Another one would not know the password."""

    @abstractmethod
    def spawn(self, port: int, log: IO[bytes]) -> subprocess.Popen[bytes]: ...

    @abstractmethod
    def clean_up(self) -> None:
        """Remove what only a running server needs."""

    def start(self) -> str:
        """Start the server unless it runs already, and return its URL."""
        if not (record := self._read_record()):
            return self._start_on(free_port())
        port = record["port"]
        # One that is recovering, or overloaded, answers late, and must not be started twice.
        if self.answers(port) or self._comes_round(record):
            return self.url(port)
        # After a crash, return on the port that the other processes know, if it is still free.
        return self._start_on(free_port() if is_listening(port) else port)

    def stop(self) -> None:
        record = self._read_record()
        if record and self.answers(record["port"]):
            with suppress(ProcessLookupError):
                os.kill(record["pid"], self.stop_signal)
            wait_until(lambda: self._has_exited(record["pid"]))
        self._record.unlink(missing_ok=True)
        self.clean_up()

    def _start_on(self, port: int) -> str:
        if self._child:
            self._child.poll()  # A dead server that nobody has reaped still owns its pid file.
        with self.log.open("ab") as log:
            child = self._child = self.spawn(port, log)
        try:
            write_private(self._record, json.dumps({"port": port, "pid": child.pid}))
            wait_until(lambda: child.poll() is not None or self.answers(port))
        except BaseException:
            child.terminate()
            raise
        if not self.answers(port):
            child.terminate()
            raise InputError(f"The embedded {self.name} server did not start. See {self.log}.")
        return self.url(port)

    def _comes_round(self, record: dict[str, int]) -> bool:
        def is_gone() -> bool:
            return self._has_exited(record["pid"]) or not is_listening(record["port"])

        wait_until(lambda: is_gone() or self.answers(record["port"]))
        return self.answers(record["port"])

    def _read_record(self) -> dict[str, int] | None:
        return json.loads(self._record.read_text()) if self._record.exists() else None

    def _has_exited(self, pid: int) -> bool:
        if self._child and self._child.pid == pid:
            return self._child.poll() is not None
        try:
            os.kill(pid, 0)
            status = Path(f"/proc/{pid}/status")
            return status.exists() and "\nState:\tZ" in status.read_text()
        except (ProcessLookupError, FileNotFoundError, PermissionError):
            return True
