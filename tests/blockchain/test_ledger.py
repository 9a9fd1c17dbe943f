import hashlib
import json

import pytest
from django.db import IntegrityError, connection, transaction

from blockchain.ledger import Record, append, export
from blockchain.merkle import Frontier
from blockchain.models import Entry
from blockchain.verifier import BrokenLedgerError, verify


def note(number):
    return Record("note", ["test:1"], {"n": number, "kw": number / 3, "text": "Zürich €"})


@pytest.fixture
def records(db):
    append(*map(note, range(5)))
    return json.loads(json.dumps(list(export())))


def test_an_entrys_hash_is_the_sha256_of_its_sorted_json(records):
    entry = dict(records[1])
    stated = entry.pop("hash")
    text = json.dumps(entry, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    assert stated == hashlib.sha256(text.encode()).hexdigest()
    assert verify(records) == 5


@pytest.mark.parametrize(
    ("tamper", "message"),
    [
        (lambda r: r[2]["payload"].update(n=9), "Entry 3 was altered"),
        (lambda r: r[2].update(extra=1), "Entry 3 is not in format"),
        (lambda r: r.pop(1), "Entry 2 is missing"),
        (lambda r: r.insert(0, r.pop(1)), "Entry 1 is missing or out of order"),
        (lambda r: r.pop(), "cut off"),
        (lambda r: r.pop(-2), "covers 5 entries"),
        (lambda r: r[-1].update(size=4), "bad signature"),
        (lambda r: r.clear(), "cut off"),
    ],
)
def test_tampering_is_named(records, tamper, message):
    tamper(records)
    with pytest.raises(BrokenLedgerError, match=message):
        verify(records)


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE blockchain_entry SET kind = ''",
        "DELETE FROM blockchain_entry",
        "TRUNCATE blockchain_entry",
    ],
)
def test_postgresql_refuses_changes(records, statement):
    with pytest.raises(IntegrityError, match="append-only"), connection.cursor() as cursor:
        cursor.execute(statement)


def test_concurrent_writers_never_fork_the_chain(at_once):
    def write():
        for number in range(15):
            with transaction.atomic():
                append(note(number), note(number))

    at_once(*[write] * 4)
    assert verify(export()) == 120


def test_an_entry_falls_with_its_transaction(transactional_db):
    with pytest.raises(transaction.TransactionManagementError):
        append(note(1))
    with transaction.atomic():
        append(note(1))
        transaction.set_rollback(True)
    assert not Entry.objects.exists()


def test_the_frontier_agrees_with_the_recursive_definition():
    def root(leaves):
        if len(leaves) < 2:
            return hashlib.sha256(b"".join(b"\x00" + leaf for leaf in leaves)).digest()
        split = 1 << (len(leaves) - 1).bit_length() - 1
        return hashlib.sha256(b"\x01" + root(leaves[:split]) + root(leaves[split:])).digest()

    tree, leaves = Frontier(), []
    for number in range(40):
        assert tree.root() == root(leaves)
        leaves.append(bytes([number]))
        tree.add(leaves[-1])
