"""What `serve` and `demo` share: take the port, prepare the database, run the processes."""

import json
import sys
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.conf import settings
from django.core.management import BaseCommand

from gridtender.runtime.daemon import LOOPBACK
from gridtender.runtime.database import migrate
from gridtender.runtime.installation import Installation
from gridtender.runtime.processes import Supervisor, listen
from gridtender.runtime.services import Services

DEFAULT_PORT = 8000


class ServerCommand(BaseCommand):
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--host", default=LOOPBACK, help="address to listen on")
        parser.add_argument("--port", type=int, help=f"default {DEFAULT_PORT}; 0 takes a free one")
        parser.add_argument("--json", action="store_true", help="print one line of JSON")

    @contextmanager
    def prepared(self, host: str, port: int | None, web_processes: int = 1) -> Iterator[Supervisor]:
        installation = Installation.of_kind(settings.KIND)
        busy = f"The {installation.kind} in {installation.folder} is running already."
        with (
            installation.locked("server", busy_message=busy),
            listen(host, DEFAULT_PORT if port is None else port) as listener,
        ):
            self.progress("Preparing the database ...")
            migrate()
            yield Supervisor(Services.of(installation), listener, web_processes)

    def progress(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def announce(self, facts: dict[str, Any], text: str, *, as_json: bool) -> None:
        self.stdout.write(json.dumps(facts) if as_json else text)
        self.stdout.flush()
