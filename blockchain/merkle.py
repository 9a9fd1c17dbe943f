"""The Merkle tree of RFC 9162, section 2.1, with its two kinds of proof.

A proof is the roots of some ranges of leaves. Which ranges follows from the sizes alone, so the
prover and the checker share that part.
"""

import hashlib
from collections.abc import Iterable, Sequence
from functools import reduce

EMPTY_ROOT = hashlib.sha256().digest()


def leaf_hash(data: bytes) -> bytes:
    return hashlib.sha256(b"\x00" + data).digest()


def node_hash(left: bytes, right: bytes) -> bytes:
    return hashlib.sha256(b"\x01" + left + right).digest()


class Frontier:
    """A growing tree, kept as the roots of its complete subtrees: one for each bit of its size."""

    def __init__(self, size: int = 0, peaks: Iterable[bytes] = ()) -> None:
        self.size = size
        self.peaks = list(peaks)

    def add(self, data: bytes) -> list[bytes]:
        """Returns the roots of the subtrees that this leaf completes, by their height."""
        completed, carry = [leaf_hash(data)], self.size
        while carry & 1:
            completed.append(node_hash(self.peaks.pop(), completed[-1]))
            carry >>= 1
        self.peaks.append(completed[-1])
        self.size += 1
        return completed

    def root(self) -> bytes:
        return join(self.peaks)


def join(peaks: Sequence[bytes]) -> bytes:
    """The root over complete subtrees, given from the largest to the smallest."""
    return reduce(lambda right, left: node_hash(left, right), peaks[::-1]) if peaks else EMPTY_ROOT


def complete_subtrees(leaves: range) -> list[range]:
    subtrees = []
    while leaves:
        width = 1 << len(leaves).bit_length() - 1
        subtrees.append(leaves[:width])
        leaves = leaves[width:]
    return subtrees


def inclusion_ranges(index: int, size: int) -> list[range]:
    """The siblings on the way from a leaf up to the root."""
    siblings, tree = [], range(size)
    while len(tree) > 1:
        left, right = _halves(tree)
        tree, sibling = (left, right) if index in left else (right, left)
        siblings.append(sibling)
    return siblings[::-1]


def consistency_ranges(old_size: int, size: int) -> list[range]:
    """The old tree's last complete subtree, unless that is all of it, and then its siblings."""
    ranges, tree = [], range(size)
    while old_size and tree.stop > old_size:
        left, right = _halves(tree)
        tree, sibling = (left, right) if old_size <= left.stop else (right, left)
        ranges.append(sibling)
    return ([tree] if tree.start else []) + ranges[::-1]


def is_included(data: bytes, index: int, size: int, path: Sequence[bytes], root: bytes) -> bool:
    siblings = inclusion_ranges(index, size)
    if not 0 <= index < size or len(path) != len(siblings):
        return False
    node = leaf_hash(data)
    for leaves, sibling in zip(siblings, path, strict=True):
        node = node_hash(sibling, node) if leaves.start < index else node_hash(node, sibling)
    return node == root


def is_consistent(
    old_size: int, old_root: bytes, size: int, root: bytes, path: Sequence[bytes]
) -> bool:
    if old_size == 0:
        return old_root == EMPTY_ROOT and not path
    ranges = consistency_ranges(old_size, size)
    if not 0 < old_size <= size or len(path) != len(ranges):
        return False
    steps = list(zip(ranges, path, strict=True))
    old = new = steps.pop(0)[1] if ranges and ranges[0].stop == old_size else old_root
    for leaves, sibling in steps:
        if leaves.start < old_size:
            old, new = node_hash(sibling, old), node_hash(sibling, new)
        else:
            new = node_hash(new, sibling)
    return (old, new) == (old_root, root)


def _halves(tree: range) -> tuple[range, range]:
    width = 1 << (len(tree) - 1).bit_length() - 1
    return tree[:width], tree[width:]
