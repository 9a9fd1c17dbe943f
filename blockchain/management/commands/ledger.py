import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management import BaseCommand

from blockchain.ledger import export
from blockchain.verifier import read_export, verify
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Export or verify the ledger. Add --demo for the demo's."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        actions = parser.add_subparsers(dest="action", required=True)
        actions.add_parser("export", help="write the ledger as JSON Lines")
        check = actions.add_parser("verify", help="exit with 0 only if the ledger is whole")
        check.add_argument("--file", type=Path, help="an export, checked with no database")

    def handle(self, *args: Any, **options: Any) -> None:
        if options["action"] == "export":
            for record in export():
                self.stdout.write(json.dumps(record))
        else:
            entries = self.verify_file(options["file"]) if options["file"] else verify(export())
            self.stdout.write(f"The ledger is whole: {entries} entries.")

    @staticmethod
    def verify_file(path: Path) -> int:
        try:
            with path.open("rb") as file:
                return verify(read_export(file))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
