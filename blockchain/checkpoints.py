"""Signed statements of the ledger's size and Merkle root, and of one key following another."""

from collections.abc import Sequence
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from blockchain.format import VERSION, Document, canonical, timestamp
from blockchain.merkle import Frontier
from timeseries import clock

MAX_SIZE = 2**53


def public_key(key: Ed25519PrivateKey) -> str:
    return key.public_key().public_bytes_raw().hex()


def sign_checkpoint(
    tree: Frontier, key: Ed25519PrivateKey, handovers: Sequence[Document] = ()
) -> Document:
    root = tree.root().hex()
    return _signed("checkpoint", key, size=tree.size, root_hash=root, handovers=list(handovers))


def sign_handover(old: Ed25519PrivateKey, new: Ed25519PrivateKey) -> Document:
    return _signed("handover", old, next_key=public_key(new))


def is_checkpoint(document: Any) -> bool:
    """Whether it is well formed, and signed by the key that it names."""
    return (
        _is_signed("checkpoint", document)
        and type(document.get("size")) is int
        and 0 <= document["size"] < MAX_SIZE
        and isinstance(document.get("root_hash"), str)
        and isinstance(document.get("handovers"), list)
    )


def keys_behind(checkpoint: Document) -> list[str]:
    """Its own key, and then each earlier key that handed over to the one listed before it."""
    keys = [checkpoint["public_key"]]
    for handover in reversed(checkpoint["handovers"]):
        if not _is_signed("handover", handover) or handover.get("next_key") != keys[-1]:
            break
        keys.append(handover["public_key"])
    return keys


def _signed(kind: str, key: Ed25519PrivateKey, **facts: Any) -> Document:
    statement = {
        "type": kind,
        "version": VERSION,
        **facts,
        "signed_at": timestamp(clock.now()),
        "public_key": public_key(key),
    }
    return {**statement, "signature": key.sign(canonical(statement)).hex()}


def _is_signed(kind: str, document: Any) -> bool:
    try:
        statement = {name: value for name, value in document.items() if name != "signature"}
        key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(document["public_key"]))
        key.verify(bytes.fromhex(document["signature"]), canonical(statement))
    except (InvalidSignature, AttributeError, KeyError, TypeError, ValueError, RecursionError):
        return False
    return (document.get("type"), document.get("version")) == (kind, VERSION)
