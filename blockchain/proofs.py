"""Proofs against the latest checkpoint. They hold hashes, and no entry but the one asked for."""

from collections.abc import Sequence

from blockchain.format import Document
from blockchain.merkle import (
    Frontier,
    complete_subtrees,
    consistency_ranges,
    inclusion_ranges,
    join,
)
from blockchain.models import Checkpoint, Entry, Subtree
from blockchain.verifier import BrokenLedgerError
from timeseries.errors import ConflictError, InputError

# Smaller subtrees are quicker to hash again than to store.
STORED_FROM_HEIGHT = 7


def latest_checkpoint() -> Document | None:
    latest = Checkpoint.objects.last()
    return latest.document if latest else None


def inclusion_proof(entry: Entry, checkpoint: Document | None = None) -> Document:
    checkpoint = checkpoint or latest_checkpoint()
    if checkpoint is None or checkpoint["size"] < entry.seq:
        raise ConflictError("This entry awaits the next checkpoint. Ask again in a minute.")
    path = _path(inclusion_ranges(entry.seq - 1, checkpoint["size"]))
    return {"type": "inclusion", "entry": entry.document(), "path": path, "checkpoint": checkpoint}


def consistency_proof(old_size: int) -> Document:
    checkpoint = latest_checkpoint()
    if checkpoint is None or not 0 <= old_size <= checkpoint["size"]:
        size = checkpoint["size"] if checkpoint else 0
        raise InputError(f"The checkpoints so far cover {size} entries.", field="old_size")
    path = _path(consistency_ranges(old_size, checkpoint["size"]))
    return {"type": "consistency", "old_size": old_size, "path": path, "checkpoint": checkpoint}


def peaks_of(leaves: range) -> list[bytes]:
    return [_root_of(subtree) for subtree in complete_subtrees(leaves)]


def _path(ranges: Sequence[range]) -> list[str]:
    return [join(peaks_of(leaves)).hex() for leaves in ranges]


def _root_of(subtree: range) -> bytes:
    if len(subtree) >> STORED_FROM_HEIGHT:
        stored = Subtree.objects.filter(start=subtree.start, stop=subtree.stop).first()
        if stored:
            return bytes(stored.root)
    tree, entries = Frontier(), Entry.objects.filter(seq__gt=subtree.start, seq__lte=subtree.stop)
    for seq, text in entries.values_list("seq", "hash"):
        try:
            tree.add(bytes.fromhex(text))
        except ValueError:
            raise BrokenLedgerError(f"Entry {seq} was altered: it has no hash.") from None
    return tree.root()
