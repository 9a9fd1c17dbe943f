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
from typing import IO

import psutil

from gridtender.runtime.installation import Installation
from timeseries.errors import InputError
from timeseries.private_files import write_private

LOOPBACK = "127.0.0.1"
PATIENCE_SECONDS = 120

# A server's port and pid.
Record = dict[str, int]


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
    patience_seconds: float = PATIENCE_SECONDS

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
    def is_own(self, process: psutil.Process, port: int) -> bool:
        """Whether this process is the server, judged without its help."""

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
        """Whether it answers or not. One that ignores the request is killed, and recovers later."""
        if record := self._read_record():
            for stop_signal in (self.stop_signal, signal.SIGKILL):
                if self._is_running(record):
                    with suppress(ProcessLookupError):
                        os.kill(record["pid"], stop_signal)
                    wait_until(lambda: not self._is_running(record), self.patience_seconds)
        self._record.unlink(missing_ok=True)
        self.clean_up()

    def _start_on(self, port: int) -> str:
        if self._child:
            self._child.poll()  # A dead server that nobody has reaped still owns its pid file.
        with self.log.open("ab") as log:
            child = self._child = self.spawn(port, log)
        try:
            record = {"port": port, "pid": child.pid}
            write_private(self._record, json.dumps(record))
        except BaseException:
            child.terminate()
            raise
        if not self._comes_round(record):
            raise InputError(f"The embedded {self.name} server did not start. See {self.log}.")
        return self.url(port)

    def _comes_round(self, record: Record) -> bool:
        """False if it has ended. One that runs and stays silent keeps its record."""
        if not wait_until(
            lambda: not self._is_running(record) or self.answers(record["port"]),
            self.patience_seconds,
        ):
            raise InputError(
                f"The embedded {self.name} server runs, but does not answer. See {self.log}."
            )
        return self._is_running(record)

    def _read_record(self) -> Record | None:
        return json.loads(self._record.read_text()) if self._record.exists() else None

    def _is_running(self, record: Record) -> bool:
        if self._child and self._child.pid == record["pid"]:
            return self._child.poll() is None
        try:
            process = psutil.Process(record["pid"])
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            # After a restart of the machine, another program may have the pid.
            return self.is_own(process, record["port"]) or self.answers(record["port"])
        except psutil.Error:
            return False
