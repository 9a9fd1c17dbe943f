"""What `serve` and `demo` share: take the port, prepare the database, run the processes."""

import json
import sys
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from django.conf import settings
from django.core.management import BaseCommand

from blockchain import keys
from blockchain.models import Checkpoint
from blockchain.sealing import is_signed_elsewhere, seal
from blockchain.verifier import BrokenLedgerError
from gridtender.runtime.daemon import LOOPBACK
from gridtender.runtime.database import migrate, setting_up
from gridtender.runtime.installation import Installation
from gridtender.runtime.processes import Crew, Supervisor, listen
from gridtender.runtime.services import Services

DEFAULT_PORT = 8000


class ServerCommand(BaseCommand):
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--host", default=LOOPBACK, help="address to listen on")
        parser.add_argument("--port", type=int, help=f"default {DEFAULT_PORT}; 0 takes a free one")
        parser.add_argument("--json", action="store_true", help="print one line of JSON")

    @contextmanager
    def prepared(self, host: str, port: int | None, crew: Crew) -> Iterator[Supervisor]:
        installation = Installation.of_kind(settings.KIND)
        busy = f"The {installation.kind} in {installation.folder} is running already."
        with (
            installation.locked("server", busy_message=busy),
            listen(host, DEFAULT_PORT if port is None else port) as listener,
        ):
            self.progress("Preparing the database ...")
            migrate()
            crew = replace(crew, has_ledger_keys=self.takes_ledger_keys(crew))
            yield Supervisor(Services.of(installation), listener, crew)

    def takes_ledger_keys(self, crew: Crew) -> bool:
        """The first machine with both workers signs at once, so that no later one makes a key."""
        with setting_up():
            if is_signed_elsewhere():
                self.progress("The ledger's keys are not here, so another machine must sign it.")
                return False
            if crew.workers and crew.bulk_workers and not Checkpoint.objects.exists():
                with suppress(BrokenLedgerError):  # The scheduled check reports it.
                    seal()
            return Checkpoint.objects.exists() or keys.folder().exists()

    def progress(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def announce(self, facts: dict[str, Any], text: str, *, as_json: bool) -> None:
        self.stdout.write(json.dumps(facts) if as_json else text)
        self.stdout.flush()
