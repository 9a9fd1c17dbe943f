"""The real web process alone, on this process's database, to be killed and started again."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

import httpx
from django.db import connection

from timeseries import clock


class WebProcess:
    def __init__(self, listener: socket.socket) -> None:
        self.listener = listener
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, shown: clock.Clock) -> None:
        """Kills the one that runs, with no warning."""
        self.kill()
        database = urlsplit(os.environ["DATABASE_URL"])
        environment = os.environ | {
            "DATABASE_URL": database._replace(path=connection.settings_dict["NAME"]).geturl(),
            clock.ENVIRONMENT_VARIABLE: shown.encode(),
        }
        descriptor = self.listener.fileno()
        command = [sys.executable, "-m", "gridtender.runtime.web", str(descriptor)]
        self.process = subprocess.Popen(command, env=environment, pass_fds=[descriptor])
        httpx.get(f"{self.url}/health/", timeout=120, trust_env=False).raise_for_status()

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()


@contextmanager
def web_process() -> Iterator[WebProcess]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        web = WebProcess(listener)
        try:
            yield web
        finally:
            web.kill()
