"""Checks a ledger export, in one pass and with no database."""

import json
from collections.abc import Iterable, Iterator
from typing import IO, Any

from blockchain.checkpoints import is_signed
from blockchain.format import GENESIS_HASH, HASHED_KEYS, VERSION, entry_hash
from blockchain.merkle import Frontier
from timeseries.errors import InputError

MAX_LINE_BYTES = 16 * 1024 * 1024


class BrokenLedgerError(InputError):
    """The ledger is not whole. The message names the first place where it is not."""


def read_export(file: IO[bytes]) -> Iterator[dict[str, Any]]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_BYTES), b""), start=1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise BrokenLedgerError(f"Line {number} is not a ledger record.")
        yield record


def verify(records: Iterable[dict[str, Any]]) -> int:
    """Return the number of entries, or raise `BrokenLedgerError`."""
    tree, previous, is_sealed = Frontier(), GENESIS_HASH, False
    for record in records:
        is_sealed = record.get("type") == "checkpoint"
        if is_sealed:
            _check_checkpoint(record, tree)
        else:
            _check_entry(record, tree.size + 1, previous)
            previous = record["hash"]
            tree.add(bytes.fromhex(previous))
    if not is_sealed:
        raise BrokenLedgerError(f"No checkpoint follows entry {tree.size}: the end is cut off.")
    return tree.size


def _check_entry(entry: dict[str, Any], seq: int, previous: str) -> None:
    if entry.get("seq") != seq:
        raise BrokenLedgerError(f"Entry {seq} is missing or out of order.")
    if entry.keys() != {*HASHED_KEYS, "hash"} or entry["version"] != VERSION:
        raise BrokenLedgerError(f"Entry {seq} is not in format version {VERSION}.")
    if entry["prev_hash"] != previous:
        raise BrokenLedgerError(f"Entry {seq} does not follow from the entry before it.")
    try:
        is_intact = entry_hash(entry) == entry["hash"]
    except ValueError:
        is_intact = False
    if not is_intact:
        raise BrokenLedgerError(f"Entry {seq} was altered: its hash does not match.")


def _check_checkpoint(checkpoint: dict[str, Any], tree: Frontier) -> None:
    if not is_signed(checkpoint):
        raise BrokenLedgerError(f"The checkpoint after entry {tree.size} has a bad signature.")
    if checkpoint.get("size") != tree.size:
        raise BrokenLedgerError(
            f"The checkpoint covers {checkpoint.get('size')} entries, but {tree.size} precede it."
        )
    if checkpoint.get("root_hash") != tree.root().hex():
        raise BrokenLedgerError(f"Entries 1 to {tree.size} are not the ones that were signed.")
