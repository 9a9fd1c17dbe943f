"""A scratch installation on embedded services of its own, which is gone afterwards.

Django is set up only on entering, so import models inside the `with` block, or in a module that
is imported there. One process can enter once.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import django
import httpx
from django.core.management import call_command
from django.db import connections

from gridtender.runtime.installation import OWN, Installation
from gridtender.runtime.services import Services
from timeseries.errors import InputError

_SERVICE_URLS = ("DATABASE_URL", "REDIS_URL")


@contextmanager
def scratch_installation() -> Iterator[Installation]:
    """Migrated and empty, whatever the environment names."""
    # So that being told to stop also stops the services.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for name in [*os.environ]:
        if name.startswith("GRIDTENDER_") or name in _SERVICE_URLS:
            del os.environ[name]
    with tempfile.TemporaryDirectory(prefix="gridtender-bench-") as folder:
        os.environ["GRIDTENDER_DATA_DIR"] = folder
        installation = Installation.of_kind(OWN)
        with Services(installation, {}).running() as environment:
            os.environ.update(environment, DJANGO_SETTINGS_MODULE="gridtender.settings")
            django.setup()
            call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
            try:
                yield installation
            finally:
                connections.close_all()


class Server(NamedTuple):
    url: str
    pid: int


def start_command(*arguments: object, elsewhere: Path | None = None) -> subprocess.Popen[bytes]:
    """The real `gridtender` command on the scratch installation, with its output piped.

    With another data folder as `elsewhere`, it shares only the services and the secret key.
    """
    # Without the URLs it finds the embedded services by itself, as a user's command does.
    environment = {name: value for name, value in os.environ.items() if name not in _SERVICE_URLS}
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
