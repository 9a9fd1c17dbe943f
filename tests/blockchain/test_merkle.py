"""The vectors are Certificate Transparency's reference data for RFC 6962, whose tree this is."""

from blockchain import merkle
from tests.blockchain.second_verifier import tree_root

LEAVES = [
    *map(bytes.fromhex, ["", "00", "10", "2021", "3031", "40414243", "5051525354555657"]),
    bytes(range(0x60, 0x70)),
]
ROOTS = [
    "6e340b9cffb37a989ca544e6bb780a2c78901d3fb33738768511a30617afa01d",
    "fac54203e7cc696cf0dfcb42c92a1d9dbaf70ad9e621f4bd8d98662f00e3c125",
    "aeb6bcfe274b70a14fb067a5e5578264db0fa9b51af5e0ba159158f329e06e77",
    "d37ee418976dd95753c1c73862b9398fa2a2cf9b4ff0fdfe8b30cd95209614b7",
    "4e3bbb1f7b478dcfe71fb631631519a3bca12c9aefca1612bfce4c13a86264d4",
    "76e67dadbcdf1e10e1b74ddc608abd2f98dfb16fbce75277b5232a127f2087ef",
    "ddb89be403809e325750d3d263cd78929c2942b7942a34b77e122c9594a74c8c",
    "5dc9da79a70659a9ad559cb701ded9a2ab9d823aad2f4960cfe370eff4604328",
]


def path_of(ranges, leaves):
    return [tree_root(leaves[each.start : each.stop]) for each in ranges]


def test_the_reference_roots():
    tree = merkle.Frontier()
    assert tree.root().hex().startswith("e3b0c44298fc1c14")
    for leaf, root in zip(LEAVES, ROOTS, strict=True):
        tree.add(leaf)
        assert tree.root().hex() == root


def test_the_reference_proofs():
    assert [each.hex() for each in path_of(merkle.inclusion_ranges(5, 8), LEAVES)] == [
        "bc1a0643b12e4d2d7c77918f44e0f4f79a838b6cf9ec5b5c283e1f4d88599e6b",
        "ca854ea128ed050b41b35ffc1b87b8eb2bde461e9e3b5596ece6b9d5975a0ae0",
        ROOTS[3],
    ]
    assert [each.hex() for each in path_of(merkle.consistency_ranges(3, 8), LEAVES)] == [
        "0298d122906dcfc10892cb53a73992fc5b9f493ea4c9badb27b791b4127a7fe7",
        "07506a85fd9dd2f120eb694f86011e5bb4662e5c415a62917033d4a9624487e7",
        ROOTS[1],
        "6b47aaf29ee3c2af9af889bc1fb9254dabd31177f16232dd6aab035ca39bf6e4",
    ]


def spoiled(path):
    yield [*path, bytes(32)]
    for at in range(len(path)):
        yield [*path[:at], bytes(32), *path[at + 1 :]]
        yield [*path[:at], *path[at + 1 :]]


def test_every_proof_in_small_trees_holds_and_no_spoiled_one_does():
    for size in range(1, 34):
        leaves = [bytes([number]) for number in range(size)]
        root = tree_root(leaves)
        for index, leaf in enumerate(leaves):
            path = path_of(merkle.inclusion_ranges(index, size), leaves)
            assert merkle.is_included(leaf, index, size, path, root)
            assert not merkle.is_included(leaf, index + 1, size, path, root)
            assert not any(merkle.is_included(leaf, index, size, p, root) for p in spoiled(path))
        for old in range(size + 1):
            old_root = tree_root(leaves[:old])
            path = path_of(merkle.consistency_ranges(old, size), leaves)
            assert merkle.is_consistent(old, old_root, size, root, path)
            assert not merkle.is_consistent(old, bytes(32), size, root, path)
            assert not any(
                merkle.is_consistent(old, old_root, size, root, p) for p in spoiled(path)
            )
