"""Signing checkpoints. Nothing is signed that contradicts what was signed before."""

import heapq
from collections.abc import Iterable
from contextlib import suppress

from django.db import transaction
from django.db.models import Max, QuerySet

from blockchain import keys
from blockchain.format import Document
from blockchain.locks import lock_until_commit
from blockchain.merkle import Frontier
from blockchain.models import Checkpoint, Entry, Subtree
from blockchain.proofs import STORED_FROM_HEIGHT, inclusion_proof, latest_checkpoint, peaks_of
from blockchain.verifier import BrokenLedgerError, Chain, verify_proof


@transaction.atomic
def seal() -> Document:
    """A checkpoint over every entry so far. The work grows only with the new entries."""
    lock_until_commit("checkpoints")
    latest, kept = latest_checkpoint(), keys.kept_checkpoint()
    _check_signed_here(latest)
    keyring = keys.stored_keyring() or keys.store_keyring()
    # In any doubt, go through it all: that finds the first bad entry, or mends the cache.
    resumed = _chain_at(latest) if latest == kept else None
    chain = resumed or Chain()
    _cache(_walk(chain, [] if resumed else _stored_checkpoints(kept)))
    signed = (chain.tree.size, keyring.public_keys[-1])
    if latest and latest == kept and (latest["size"], latest["public_key"]) == signed:
        return latest
    return _store(keyring.sign(chain.tree))


@transaction.atomic
def rotate_key() -> Document:
    """The old key signs for the new one, and is then destroyed."""
    seal()
    keys.store_keyring((keys.stored_keyring() or keys.store_keyring()).rotated())
    return seal()


@transaction.atomic
def resume() -> Document:
    """Sign again after a loss: of the keys, or of entries that a restored backup lacks.

    The checkpoint that is given up stays in the key folder, as evidence.
    """
    lock_until_commit("checkpoints")
    chain = Chain()
    _cache(_walk(chain, _stored_checkpoints(None)))
    with suppress(BrokenLedgerError):
        if kept := keys.kept_checkpoint():
            keys.keep_checkpoint(kept, f"given-up-{kept['root_hash'][:16]}.json")
    return _store((keys.stored_keyring() or keys.store_keyring()).sign(chain.tree))


def audit() -> int:
    """Check every stored entry against every checkpoint, and return their number."""
    kept, chain = keys.kept_checkpoint(), Chain()
    _walk(chain, _stored_checkpoints(kept), keep_subtrees=False)
    _check_signed_here(latest_checkpoint())
    return chain.tree.size


def unsealed_entries() -> QuerySet[Entry]:
    return Entry.objects.filter(seq__gt=(latest_checkpoint() or {}).get("size", 0))


def is_signed_elsewhere() -> bool:
    """Of the machines that share a database, the first to sign holds the keys."""
    return not (keys.folder() / keys.KEY_FILE).exists() and Checkpoint.objects.exists()


def _check_signed_here(checkpoint: Document | None) -> None:
    keyring = keys.stored_keyring()
    if checkpoint and not (keyring and checkpoint.get("public_key") in keyring.public_keys):
        raise BrokenLedgerError(
            "The latest checkpoint was signed by a key that is not in the ledger's key folder."
        )


def _chain_at(checkpoint: Document | None) -> Chain | None:
    """The chain as that checkpoint signed it; None if what is stored does not bear that out."""
    last = Entry.objects.filter(seq=checkpoint.get("size", 0)).first() if checkpoint else None
    if checkpoint is None or last is None:
        return None
    try:
        # The last hash depends on all before it, so a recomputed chain fails here.
        verify_proof(inclusion_proof(last, checkpoint))
        chain = Chain(Frontier(last.seq, peaks_of(range(last.seq))), last.hash)
        chain.meet(checkpoint)
    except BrokenLedgerError:
        return None
    return chain


def _stored_checkpoints(kept: Document | None) -> Iterable[Document]:
    # One that is signed during the walk may cover entries that came too late for it.
    newest = Checkpoint.objects.aggregate(newest=Max("pk"))["newest"] or 0
    return heapq.merge(Checkpoint.documents(up_to=newest), [kept] if kept else [], key=_size)


def _walk(
    chain: Chain, checkpoints: Iterable[Document], *, keep_subtrees: bool = True
) -> list[Subtree]:
    """Follow the stored entries to their end, meeting each checkpoint on the way."""
    subtrees, entries = [], Entry.documents(after=chain.tree.size)
    for record in heapq.merge(entries, checkpoints, key=_size):
        if "seq" not in record:
            chain.meet(record)
            continue
        for height, root in enumerate(chain.follow(record)):
            if keep_subtrees and height >= STORED_FROM_HEIGHT:
                stop = chain.tree.size
                subtrees.append(Subtree(start=stop - (1 << height), stop=stop, root=root))
    return subtrees


def _size(record: Document) -> int:
    size = record.get("seq", record.get("size"))
    return size if isinstance(size, int) else 0


def _cache(subtrees: list[Subtree]) -> None:
    Subtree.objects.bulk_create(
        subtrees,
        batch_size=2000,
        update_conflicts=True,
        unique_fields=["start", "stop"],
        update_fields=["root"],
    )


def _store(checkpoint: Document) -> Document:
    Checkpoint.objects.create(size=checkpoint["size"], document=checkpoint)
    keys.keep_checkpoint(checkpoint)
    return checkpoint
