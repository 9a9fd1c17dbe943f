import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management import BaseCommand
from django.db import connection

from blockchain.sealing import is_signed_elsewhere
from feids.sealed import reseal
from gridtender.backups.archive import write_backup
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Write the database, the models and the keys to one file. The server may be running."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)
        parser.add_argument("--json", action="store_true", help="print one line of JSON")

    def handle(self, *args: Any, file: Path, **options: Any) -> None:
        if file.exists():
            raise InputError(f"{file} exists already. Name a new file.")
        if not connection.introspection.table_names():
            raise InputError("This installation is empty. Check GRIDTENDER_DATA_DIR.")
        # A file with another secret key could never be restored.
        reseal("")
        if is_signed_elsewhere():
            self.stderr.write("The ledger's key is on another machine. Back up there to keep it.")
        write_backup(file)
        size = file.stat().st_size
        text = f"Wrote {file} ({size:,} bytes). It holds your keys: keep it secret."
        facts = {"file": str(file), "bytes": size}
        self.stdout.write(json.dumps(facts) if options["json"] else text)
