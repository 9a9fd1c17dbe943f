"""Appending to the ledger, and reading it back out."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from django.db import connection

from blockchain.format import GENESIS_HASH, VERSION, Document, digest, timestamp
from blockchain.locks import lock_until_commit
from blockchain.models import Entry
from blockchain.sealing import seal
from timeseries import clock

_COPY = """
    COPY blockchain_entry (version, seq, recorded_at, kind, subjects, payload, prev_hash, hash)
    FROM STDIN
"""


@dataclass(frozen=True)
class Record:
    """Something to remember. `subjects` are the pseudonymous ids that it can be found by."""

    kind: str
    subjects: Sequence[str]
    payload: Document


def append(*records: Record) -> range:
    """Append inside the transaction that makes the change, and return the entries' numbers.

    Other writers wait from here until the commit, so take row locks first and call this late.
    """
    if not records:
        return range(0)
    lock_until_commit("ledger")
    head = Entry.objects.order_by("-seq").values_list("seq", "hash").first()
    last_seq, last_hash = head or (0, GENESIS_HASH)
    numbers, now = range(last_seq + 1, last_seq + 1 + len(records)), timestamp(clock.now())
    with connection.cursor() as cursor, connection.wrap_database_errors, cursor.copy(_COPY) as copy:
        for seq, record in zip(numbers, records, strict=True):
            entry = {
                "version": VERSION,
                "seq": seq,
                "recorded_at": now,
                "kind": record.kind,
                "subjects": list(record.subjects),
                "payload": record.payload,
                "prev_hash": last_hash,
            }
            last_hash = digest(entry)
            entry["payload"] = json.dumps(record.payload)
            copy.write_row((*entry.values(), last_hash))
    return numbers


def export(checkpoint: Document | None = None) -> Iterator[Document]:
    """The entries that a checkpoint signs, and then that. By default a new one signs them all."""
    checkpoint = checkpoint or seal()
    yield from takewhile(lambda entry: entry["seq"] <= checkpoint["size"], Entry.documents())
    yield checkpoint
