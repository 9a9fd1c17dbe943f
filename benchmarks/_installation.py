"""The real command and its server, on a scratch installation."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import httpx

from gridtender.runtime.scratch import SERVICE_URLS
from timeseries.errors import InputError


class Server(NamedTuple):
    url: str
    pid: int


def start_command(*arguments: object, elsewhere: Path | None = None) -> subprocess.Popen[bytes]:
    """The real `gridtender` command on the scratch installation, with its output piped.

    With another data folder as `elsewhere`, it shares only the services and the secret key.
    """
    # Without the URLs it finds the embedded services by itself, as a user's command does.
    environment = {name: value for name, value in os.environ.items() if name not in SERVICE_URLS}
    if elsewhere:
        environment = {**os.environ, "GRIDTENDER_DATA_DIR": str(elsewhere)}
    command = [sys.executable, "-m", "gridtender", *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)


@contextmanager
def running_server(*, elsewhere: Path | None = None) -> Iterator[Server]:
    """The web server, the workers and the scheduler."""
    with start_command("serve", "--port=0", "--json", elsewhere=elsewhere) as server:
        assert server.stdout
        try:
            if not (ready := server.stdout.readline()):
                raise InputError("The server did not start; its messages are above.")
            yield Server(json.loads(ready)["url"], server.pid)
        finally:
            server.send_signal(signal.SIGINT)


@contextmanager
def serving() -> Iterator[str]:
    with running_server() as server:
        yield server.url


def api_client(url: str, token: str) -> httpx.Client:
    headers = {"Authorization": f"Bearer {token}"}
    return httpx.Client(base_url=f"{url}/api/v1/", headers=headers, timeout=120, trust_env=False)
