"""Checks an export or a proof, in one pass and with no database."""

from collections.abc import Iterable
from typing import Any

from blockchain.checkpoints import is_checkpoint, keys_behind
from blockchain.format import GENESIS_HASH, HASHED_KEYS, VERSION, Document, entry_hash
from blockchain.merkle import Frontier, is_consistent, is_included
from timeseries.errors import InputError

ENTRY_KEYS = frozenset({*HASHED_KEYS, "hash"})


class BrokenLedgerError(InputError):
    """The ledger is not whole. The message names the first place where it is not."""


class Chain:
    """Follows the ledger from its start, or from a point that is known to be good."""

    def __init__(self, tree: Frontier | None = None, last_hash: str = GENESIS_HASH) -> None:
        self.tree = tree or Frontier()
        self.last_hash = last_hash
        self.signed_size = self.tree.size

    def follow(self, entry: Document) -> list[bytes]:
        """Returns the roots of the subtrees that the entry completes."""
        seq = self.tree.size + 1
        if entry.get("seq") != seq:
            raise BrokenLedgerError(f"Entry {seq} is missing or out of order.")
        _check_hash(entry)
        if entry["prev_hash"] != self.last_hash:
            raise BrokenLedgerError(
                f"Entry {seq} does not follow from entry {seq - 1}: one of them was replaced."
            )
        self.last_hash = entry["hash"]
        return self.tree.add(bytes.fromhex(self.last_hash))

    def meet(self, checkpoint: Document) -> None:
        """The checkpoint must sign exactly the entries followed so far."""
        size = self.tree.size
        if not is_checkpoint(checkpoint):
            raise BrokenLedgerError(f"The checkpoint after entry {size} has a bad signature.")
        if checkpoint["size"] != size:
            fault = f"entry {size + 1} is missing" if checkpoint["size"] > size else "some are new"
            raise BrokenLedgerError(
                f"A checkpoint covers {checkpoint['size']} entries, but there are {size}: {fault}."
            )
        if checkpoint["root_hash"] != self.tree.root().hex():
            raise BrokenLedgerError(
                f"Entries {min(self.signed_size + 1, size)} to {size} are not the ones that were "
                f"signed at {checkpoint.get('signed_at')}."
            )
        self.signed_size = size


def verify(
    records: Iterable[Document], *, key: str | None = None, earlier: Document | None = None
) -> int:
    """Return the number of entries, or raise `BrokenLedgerError`.

    `key` pins a public key, and `earlier` is a checkpoint that the ledger must have grown from.
    """
    return last_checkpoint(records, key=key, earlier=earlier)["size"]


def last_checkpoint(
    records: Iterable[Document], *, key: str | None = None, earlier: Document | None = None
) -> Document:
    """Verify the records, and return the checkpoint that signs them all."""
    chain, checkpoint = Chain(), None
    pins, awaited = _pins(key, earlier), earlier
    for record in records:
        if awaited and awaited["size"] == chain.tree.size:
            chain.meet(awaited)
            awaited = None
        checkpoint = record if record.get("type") == "checkpoint" else None
        if checkpoint:
            chain.meet(checkpoint)
        else:
            chain.follow(record)
    if checkpoint is None:
        raise BrokenLedgerError(f"No checkpoint follows entry {chain.tree.size}: it is cut off.")
    if awaited:
        chain.meet(awaited)
    _check_signer(checkpoint, pins)
    return checkpoint


def verify_proof(
    proof: Document, *, key: str | None = None, earlier: Document | None = None
) -> None:
    """An inclusion proof stands alone. A consistency proof needs the `earlier` checkpoint."""
    checkpoint: Any = proof.get("checkpoint")
    if not is_checkpoint(checkpoint):
        raise BrokenLedgerError("The proof's checkpoint has a bad signature.")
    _check_signer(checkpoint, _pins(key, earlier))
    size, (root,) = checkpoint["size"], _hashes([checkpoint["root_hash"]])
    path = _hashes(proof.get("path"))
    if proof.get("type") == "inclusion":
        if earlier:
            raise InputError("An inclusion proof says nothing about an earlier checkpoint.")
        entry: Any = proof.get("entry")
        _check_hash(entry)
        if not is_included(bytes.fromhex(entry["hash"]), entry["seq"] - 1, size, path, root):
            raise BrokenLedgerError(f"Entry {entry['seq']} is not among those that were signed.")
    elif earlier is None:
        raise InputError("Give the checkpoint that you kept, to check a consistency proof.")
    elif proof.get("old_size") != earlier["size"]:
        raise InputError(f"Ask for a proof from your checkpoint's size, {earlier['size']}.")
    elif not is_consistent(earlier["size"], _hashes([earlier["root_hash"]])[0], size, root, path):
        raise BrokenLedgerError(f"Entries 1 to {earlier['size']} are not those that you saw.")


def _check_hash(entry: Any) -> None:
    if not isinstance(entry, dict) or type(entry.get("seq")) is not int:
        raise BrokenLedgerError("An entry has no number.")
    if entry.keys() != ENTRY_KEYS or entry["version"] != VERSION:
        raise BrokenLedgerError(f"Entry {entry['seq']} is not in format version {VERSION}.")
    try:
        is_intact = entry_hash(entry) == entry["hash"]
    except (ValueError, RecursionError):
        is_intact = False
    if not is_intact:
        raise BrokenLedgerError(f"Entry {entry['seq']} was altered: its hash does not match.")


def _pins(key: str | None, earlier: Document | None) -> list[str]:
    if earlier is not None and not is_checkpoint(earlier):
        raise InputError("The earlier checkpoint is not a signed checkpoint.")
    return [pin for pin in (key, earlier and earlier["public_key"]) if pin]


def _check_signer(checkpoint: Document, pins: list[str]) -> None:
    if missing := set(pins) - set(keys_behind(checkpoint)):
        raise BrokenLedgerError(
            f"The checkpoint is signed neither by the key {min(missing)} nor by its successor."
        )


def _hashes(texts: Any) -> list[bytes]:
    try:
        hashes = [bytes.fromhex(text) for text in texts]
    except (TypeError, ValueError):
        hashes = [b""]
    if any(len(each) != 32 for each in hashes):
        raise BrokenLedgerError("The proof holds something that is not a SHA-256 hash.")
    return hashes
