import json
import re
from argparse import ArgumentParser
from itertools import chain
from pathlib import Path
from typing import Any

from django.core.management import BaseCommand
from django.db import transaction

from blockchain import keys, sealing
from blockchain.files import read_checkpoint, read_records
from blockchain.ledger import Record, append, export
from blockchain.tasks import audit_on_record
from blockchain.verifier import BrokenLedgerError, last_checkpoint, verify, verify_proof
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
        check.add_argument("--any-signer", action="store_true", help="check only that it is whole")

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
                given = (options[name] for name in ("file", "key", "checkpoint", "any_signer"))
                self.stdout.write(_verify(*given))


def _verify(file: Path | None, key: str | None, checkpoint: Path | None, any_signer: bool) -> str:
    if key is not None and not re.fullmatch("[0-9a-f]{64}", key := key.strip().lower()):
        raise InputError("--key takes a public key of 64 hexadecimal digits.")
    earlier = read_checkpoint(checkpoint) if checkpoint else None
    if file is None:
        # A machine that lacks the keys must not put on record that the ledger is broken.
        entries = sealing.audit() if sealing.is_signed_elsewhere() else audit_on_record()
        if key or checkpoint:
            entries = verify(export(), key=key, earlier=earlier)
        return f"The ledger is whole: {entries} entries."

    records = read_records(file)
    if (first := next(records, None)) is None:
        raise InputError(f"{file.name} is empty.")
    if first.get("type") in ("inclusion", "consistency"):
        if next(records, None) is not None:
            raise InputError(f"{file.name} holds more than one proof.")
        verify_proof(first, key=key, earlier=earlier)
        signed = first["checkpoint"]
        verdict = f"The {first['type']} proof holds, for {signed['size']} entries."
    else:
        signed = last_checkpoint(chain([first], records), key=key, earlier=earlier)
        verdict = f"The ledger is whole: {signed['size']} entries."
    if key or earlier or signed["public_key"] in keys.local_public_keys():
        return verdict
    if any_signer:
        return f"{verdict} Who signed it was not checked."
    raise InputError(
        f"{file.name} is signed by {signed['public_key']}, which is no key of this machine's, and "
        "anyone can sign a made-up ledger. Give the --key or the --checkpoint that you trust, "
        "or --any-signer."
    )


def _resume() -> str:
    try:
        sealing.audit()
    except BrokenLedgerError as fault:
        with transaction.atomic():
            checkpoint = sealing.resume()
            append(Record("ledger.resumed", [], {"size": checkpoint["size"], "fault": str(fault)}))
        audit_on_record()
        return f"Signing resumes after entry {checkpoint['size']}, which the ledger now records."
    raise InputError("The ledger is whole, so there is nothing to resume.")
