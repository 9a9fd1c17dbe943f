"""Signed statements of the ledger's size and Merkle root."""

from collections.abc import Mapping
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from blockchain.format import VERSION, canonical, timestamp
from blockchain.merkle import Frontier
from timeseries import clock


def sign_checkpoint(tree: Frontier, key: Ed25519PrivateKey) -> dict[str, Any]:
    statement = {
        "type": "checkpoint",
        "version": VERSION,
        "size": tree.size,
        "root_hash": tree.root().hex(),
        "signed_at": timestamp(clock.now()),
        "public_key": key.public_key().public_bytes_raw().hex(),
    }
    return {**statement, "signature": key.sign(canonical(statement)).hex()}


def is_signed(checkpoint: Mapping[str, Any]) -> bool:
    statement = {name: value for name, value in checkpoint.items() if name != "signature"}
    try:
        key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(checkpoint["public_key"]))
        key.verify(bytes.fromhex(checkpoint["signature"]), canonical(statement))
    except (InvalidSignature, KeyError, TypeError, ValueError):
        return False
    return True
