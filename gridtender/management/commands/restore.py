import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management import BaseCommand

from blockchain.sealing import audit
from blockchain.verifier import BrokenLedgerError
from gridtender.backups.archive import restore_backup
from gridtender.runtime.database import migrate
from gridtender.runtime.installation import Installation
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Fill an empty installation from a backup, upgrade it, and verify its ledger."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)
        parser.add_argument("--json", action="store_true", help="print one line of JSON")

    def handle(self, *args: Any, file: Path, **options: Any) -> None:
        installation = Installation.of_kind(settings.KIND)
        with installation.locked("server", busy_message="Stop the server before you restore."):
            restore_backup(file, installation)
            migrate(is_backed_up=True)
        try:
            entries = audit()
        except BrokenLedgerError as error:
            raise InputError(f"The data is restored, but its ledger fails. {error}") from error
        text = f"Restored {file}. The ledger is whole: {entries:,} entries."
        facts = {"ledger_valid": True, "entries": entries}
        self.stdout.write(json.dumps(facts) if options["json"] else text)
