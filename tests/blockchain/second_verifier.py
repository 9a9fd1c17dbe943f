"""A verifier that imports none of our code.

It follows docs/reference/formats/ledger.md and the RFCs that it cites.
"""

import hashlib
import json

import rfc8785
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey


def sha(*parts):
    return hashlib.sha256(b"".join(parts)).digest()


def jcs_without(document, name):
    return rfc8785.dumps({key: value for key, value in document.items() if key != name})


def tree_root(leaves):
    if len(leaves) < 2:
        return sha(b"\x00", leaves[0]) if leaves else sha()
    split = 1
    while 2 * split < len(leaves):
        split *= 2
    return sha(b"\x01", tree_root(leaves[:split]), tree_root(leaves[split:]))


def check_statement(statement, kind):
    assert (statement["type"], statement["version"]) == (kind, 1)
    key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(statement["public_key"]))
    key.verify(bytes.fromhex(statement["signature"]), jcs_without(statement, "signature"))


def check_checkpoint(checkpoint, pinned):
    check_statement(checkpoint, "checkpoint")
    reached, handovers = checkpoint["public_key"], list(checkpoint["handovers"])
    while reached != pinned:
        handover = handovers.pop()
        check_statement(handover, "handover")
        assert handover["next_key"] == reached
        reached = handover["public_key"]


def leaf_of(entry):
    assert entry["hash"] == sha(jcs_without(entry, "hash")).hex()
    return bytes.fromhex(entry["hash"])


def check_export(text, pinned):
    *entries, checkpoint = map(json.loads, text.splitlines())
    assert [entry["seq"] for entry in entries] == list(range(1, checkpoint["size"] + 1))
    hashes = ["0" * 64, *(entry["hash"] for entry in entries)]
    assert [entry["prev_hash"] for entry in entries] == hashes[:-1]
    assert tree_root([leaf_of(entry) for entry in entries]).hex() == checkpoint["root_hash"]
    check_checkpoint(checkpoint, pinned)


def climb(first, last, path):
    """The loop of RFC 9162, 2.1.3.2 and 2.1.4.2: each hash, and whether it joins on the left."""
    for sibling in path:
        assert last > 0
        is_left = bool(first & 1 or first == last)
        yield sibling, is_left
        while is_left and first and not first & 1:
            first, last = first >> 1, last >> 1
        first, last = first >> 1, last >> 1
    assert last == 0


def check_inclusion(proof, pinned):
    check_checkpoint(checkpoint := proof["checkpoint"], pinned)
    node, path = sha(b"\x00", leaf_of(proof["entry"])), map(bytes.fromhex, proof["path"])
    for sibling, is_left in climb(proof["entry"]["seq"] - 1, checkpoint["size"] - 1, path):
        node = sha(b"\x01", sibling, node) if is_left else sha(b"\x01", node, sibling)
    assert node.hex() == checkpoint["root_hash"]


def check_consistency(proof, kept):
    check_checkpoint(checkpoint := proof["checkpoint"], kept["public_key"])
    is_power_of_two = kept["size"] & kept["size"] - 1 == 0
    old, *path = map(bytes.fromhex, [kept["root_hash"]] * is_power_of_two + proof["path"])
    new, first, last = old, kept["size"] - 1, checkpoint["size"] - 1
    while first & 1:
        first, last = first >> 1, last >> 1
    for sibling, is_left in climb(first, last, path):
        old = sha(b"\x01", sibling, old) if is_left else old
        new = sha(b"\x01", sibling, new) if is_left else sha(b"\x01", new, sibling)
    assert (old.hex(), new.hex()) == (kept["root_hash"], checkpoint["root_hash"])
