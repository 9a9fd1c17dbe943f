import json
import re
from argparse import ArgumentParser
from itertools import chain
from pathlib import Path
from typing import Any

from django.core.management import BaseCommand
from django.db import transaction

from blockchain import sealing
from blockchain.files import read_checkpoint, read_records
from blockchain.ledger import Record, append, export
from blockchain.verifier import BrokenLedgerError, verify, verify_proof
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Export, verify or sign the ledger. Add --demo for the demo's."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        actions = parser.add_subparsers(dest="action", required=True)
        actions.add_parser("export", help="write the ledger as JSON Lines")
        actions.add_parser("checkpoint", help="sign the ledger as it stands, and print that")
        actions.add_parser("rotate-key", help="sign with a new key from now on")
        actions.add_parser("resume", help="sign again after entries or the key folder were lost")
        check = actions.add_parser("verify", help="exit with 0 only if the ledger is whole")
        check.add_argument("--file", type=Path, help="an export or a proof; needs no database")
        check.add_argument("--key", help="a public key, in hex, that the signer must go back to")
        check.add_argument("--checkpoint", type=Path, help="one that you kept from before")

    def handle(self, *args: Any, **options: Any) -> None:
        match options["action"]:
            case "export":
                for record in export():
                    self.stdout.write(json.dumps(record))
            case "checkpoint":
                self.stdout.write(json.dumps(sealing.seal()))
            case "rotate-key":
                self.stdout.write(f"The public key is now {sealing.rotate_key()['public_key']}.")
            case "resume":
                self.stdout.write(_resume())
            case "verify":
                self.stdout.write(_verify(options["file"], options["key"], options["checkpoint"]))


def _verify(file: Path | None, key: str | None, checkpoint: Path | None) -> str:
    if key is not None and not re.fullmatch("[0-9a-f]{64}", key := key.strip().lower()):
        raise InputError("--key takes a public key of 64 hexadecimal digits.")
    earlier = read_checkpoint(checkpoint) if checkpoint else None
    if file is None:
        entries = sealing.audit()
        if key or checkpoint:
            entries = verify(export(), key=key, earlier=earlier)
        return f"The ledger is whole: {entries} entries."

    records = read_records(file)
    if (first := next(records, None)) is None:
        raise InputError(f"{file.name} is empty.")
    caveat = "" if key or earlier else " Who signed it was not checked: add --key."
    if first.get("type") not in ("inclusion", "consistency"):
        entries = verify(chain([first], records), key=key, earlier=earlier)
        return f"The ledger is whole: {entries} entries.{caveat}"
    if next(records, None) is not None:
        raise InputError(f"{file.name} holds more than one proof.")
    verify_proof(first, key=key, earlier=earlier)
    return f"The {first['type']} proof holds, for {first['checkpoint']['size']} entries.{caveat}"


def _resume() -> str:
    try:
        sealing.audit()
    except BrokenLedgerError as fault:
        with transaction.atomic():
            checkpoint = sealing.resume()
            append(Record("ledger.resumed", [], {"size": checkpoint["size"], "fault": str(fault)}))
        return f"Signing resumes after entry {checkpoint['size']}, which the ledger now records."
    raise InputError("The ledger is whole, so there is nothing to resume.")
