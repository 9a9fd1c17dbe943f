"""Appending to the ledger, and reading it back out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from django.conf import settings

from blockchain.checkpoints import sign_checkpoint
from blockchain.format import GENESIS_HASH, VERSION, entry_hash
from blockchain.keys import signing_key
from blockchain.locks import lock_until_commit
from blockchain.merkle import Frontier
from blockchain.models import Entry
from timeseries import clock


@dataclass(frozen=True)
class Record:
    """Something to remember. `subjects` are the pseudonymous ids that it can be found by."""

    kind: str
    subjects: Sequence[str]
    payload: dict[str, Any]


def append(*records: Record) -> list[Entry]:
    """Append inside the transaction that makes the change which the records describe.

    Other writers wait from here until the commit, so take row locks first and call this late.
    """
    if not records:
        return []
    lock_until_commit("ledger")
    head = Entry.objects.order_by("-seq").values_list("seq", "hash").first()
    last_seq, previous = head or (0, GENESIS_HASH)
    now = clock.now()
    entries = []
    for seq, record in enumerate(records, start=last_seq + 1):
        entry = Entry(
            seq=seq,
            version=VERSION,
            recorded_at=now,
            kind=record.kind,
            subjects=list(record.subjects),
            payload=record.payload,
            prev_hash=previous,
        )
        entry.hash = previous = entry_hash(entry.document())
        entries.append(entry)
    return Entry.objects.bulk_create(entries, batch_size=2000)


def export() -> Iterator[dict[str, Any]]:
    """Every entry, and then a checkpoint that signs them."""
    tree = Frontier()
    for entry in Entry.objects.iterator(chunk_size=2000):
        yield entry.document()
        tree.add(bytes.fromhex(entry.hash))
    yield sign_checkpoint(tree, signing_key(settings.LEDGER_KEYS_DIR))
