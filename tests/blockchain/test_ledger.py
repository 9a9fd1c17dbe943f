import hashlib
import json

import pytest
from django.db import IntegrityError, connection, transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from blockchain.ledger import Record, append, export
from blockchain.models import Entry
from blockchain.sealing import audit, seal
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
        "UPDATE blockchain_checkpoint SET size = 0",
        "DELETE FROM blockchain_checkpoint",
        "TRUNCATE blockchain_checkpoint",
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

    def sign():
        for _ in range(10):
            seal()
            audit()

    at_once(*[write] * 4, sign, sign)
    assert verify(export()) == audit() == 120


def test_an_entry_falls_with_its_transaction(transactional_db):
    with pytest.raises(transaction.TransactionManagementError):
        append(note(1))
    with transaction.atomic():
        append(note(1))
        transaction.set_rollback(True)
    assert not Entry.objects.exists()


TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8)
VALUES = st.floats(allow_nan=False, allow_infinity=False) | st.booleans() | st.none() | TEXT


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(TEXT, st.dictionaries(TEXT, VALUES | st.lists(VALUES, max_size=3), max_size=4))
def test_any_payload_comes_back_from_postgresql_with_the_same_hash(db, subject, payload):
    (seq,) = append(Record("note", [subject], {**payload, "large": 1e20}))
    assert audit() == seq
