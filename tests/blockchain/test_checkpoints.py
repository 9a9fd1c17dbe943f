"""What someone with the database, but not the key folder, can and cannot get away with."""

import io
import json
import shutil

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from django.core.management import call_command
from django.db import connection

from blockchain import keys, tasks
from blockchain.checkpoints import sign_checkpoint
from blockchain.ledger import Record, append, export
from blockchain.merkle import Frontier
from blockchain.models import Audit, Checkpoint, Entry, Subtree
from blockchain.proofs import consistency_proof, inclusion_proof
from blockchain.sealing import audit, rotate_key, seal
from blockchain.verifier import BrokenLedgerError, verify, verify_proof
from tests.blockchain import second_verifier
from timeseries.errors import InputError
from timeseries.intervals import DAY

pytestmark = pytest.mark.django_db


def grow(count, text="honest"):
    append(*(Record("note", [f"customer:{n}"], {"text": text}) for n in range(count)))


def past_the_triggers(*statements):
    with connection.cursor() as cursor:
        cursor.execute("SET LOCAL session_replication_role = replica")
        for statement in statements:
            cursor.execute(statement)


def recompute_after(seq, count):
    past_the_triggers(f"DELETE FROM blockchain_entry WHERE seq > {seq}")
    grow(count, "forged")


def ledger(*arguments):
    call_command("ledger", *map(str, arguments), stdout=(output := io.StringIO()))
    return output.getvalue()


@pytest.fixture
def kept():
    """The first of two checkpoints, over 5 and 9 entries."""
    grow(5)
    first = seal()
    grow(4)
    seal()
    return first


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE blockchain_entry SET kind = 'x' WHERE seq = 3", "Entry 3 was altered"),
        ("UPDATE blockchain_entry SET hash = 'x' WHERE seq = 3", "Entry 3 was altered"),
        ("DELETE FROM blockchain_entry WHERE seq = 7", "Entry 7 is missing"),
        ("UPDATE blockchain_entry SET seq = 99 WHERE seq = 2", "Entry 2 is missing or out of"),
        ("DELETE FROM blockchain_entry WHERE seq > 7", "entry 8 is missing"),
        (
            "DELETE FROM blockchain_entry WHERE seq > 5;"
            "DELETE FROM blockchain_checkpoint WHERE size > 5",
            "entry 6 is missing",
        ),
    ],
)
def test_tampering_in_the_database_is_named(kept, statement, message):
    past_the_triggers(statement)
    for check in (audit, lambda: verify(export())):
        with pytest.raises(BrokenLedgerError, match=message):
            check()


@pytest.mark.parametrize(("wipe", "message"), [(False, "6 to 9"), (True, "1 to 9")])
def test_a_recomputed_chain_is_never_signed(kept, wipe, message):
    recompute_after(6, 5)
    if wipe:
        past_the_triggers("DELETE FROM blockchain_checkpoint")
    for check in (audit, seal, lambda: next(export())):
        with pytest.raises(BrokenLedgerError, match=f"Entries {message} are not the ones"):
            check()


def test_a_forgers_own_signature_fails_a_pinned_key_and_a_kept_checkpoint(kept):
    recompute_after(2, 7)
    entries, tree = list(Entry.documents()), Frontier()
    for entry in entries:
        tree.add(bytes.fromhex(entry["hash"]))
    forged = [*entries, sign_checkpoint(tree, Ed25519PrivateKey.generate())]
    assert verify(forged) == 9
    with pytest.raises(BrokenLedgerError, match="signed neither"):
        verify(forged, key=kept["public_key"])
    # Even with the real key.
    with pytest.raises(BrokenLedgerError, match="Entries 1 to 5 are not the ones"):
        verify([*entries, keys.stored_keyring().sign(tree)], earlier=kept)


def test_an_old_export_does_not_pass_for_a_newer_checkpoint(kept):
    with pytest.raises(BrokenLedgerError, match="entry 6 is missing"):
        verify([*list(Entry.documents())[:5], kept], earlier=seal())


def test_a_pin_outlives_rotation_but_a_borrowed_handover_does_not_serve(kept):
    old = keys.stored_keyring()
    rotate_key()
    newest = rotate_key()
    assert newest["public_key"] != kept["public_key"]
    assert verify(export(), key=kept["public_key"], earlier=kept) == audit() == 9
    secret = old.key.private_bytes_raw().hex()
    assert not any(secret in path.read_text() for path in keys.folder().iterdir())
    borrowed = sign_checkpoint(Frontier(), Ed25519PrivateKey.generate(), newest["handovers"])
    with pytest.raises(BrokenLedgerError, match="signed neither"):
        verify([borrowed], key=kept["public_key"])


def test_the_second_verifier_accepts_exports_and_proofs():
    checkpoints = []
    for count in (1, 127, 130, 255, 100):
        grow(count)
        checkpoints.append(rotate_key())
    pinned = checkpoints[0]["public_key"]
    second_verifier.check_export(ledger("export"), pinned)
    for entry in Entry.objects.filter(seq__in=[1, 128, 129, 300, 512, 613]):
        second_verifier.check_inclusion(inclusion_proof(entry), pinned)
    for kept in checkpoints[:-1]:
        second_verifier.check_consistency(consistency_proof(kept["size"]), kept)
        verify_proof(consistency_proof(kept["size"]), earlier=kept)


def test_an_inclusion_proof_names_nobody_else_and_fits_no_other_entry(kept):
    proof = inclusion_proof(Entry.objects.get(seq=5))
    assert json.dumps(proof).count("customer:") == 1
    verify_proof(proof)
    with pytest.raises(BrokenLedgerError, match="not among"):
        verify_proof({**proof, "entry": Entry.objects.get(seq=6).document()})


def test_sealing_mends_its_cache_and_signs_nothing_twice():
    grow(300)
    first = seal()
    Subtree.objects.update(root=bytes(32))
    assert seal() == first
    verify_proof(inclusion_proof(Entry.objects.get(seq=299)))
    assert Checkpoint.objects.count() == 1


def test_the_scheduled_check_reports_a_fault_once_a_day(time, kept, caplog):
    tasks.audit_ledger()
    past_the_triggers("UPDATE blockchain_entry SET kind = 'x' WHERE seq = 3")
    time.advance(DAY)
    tasks.audit_ledger()
    tasks.audit_ledger()
    assert [audit.fault[:19] for audit in Audit.objects.all()] == ["", "Entry 3 was altered"]
    assert caplog.text.count("not whole") == 1


@pytest.mark.parametrize("loss", ["keys", "entries"])
def test_signing_resumes_after_a_loss_only_on_the_record(kept, loss):
    with pytest.raises(InputError, match="nothing to resume"):
        ledger("resume")
    if loss == "keys":
        shutil.rmtree(keys.folder())
    else:
        past_the_triggers(
            "DELETE FROM blockchain_entry WHERE seq > 5",
            "DELETE FROM blockchain_checkpoint WHERE size > 5",
        )
    with pytest.raises(BrokenLedgerError):
        seal()
    ledger("resume")
    assert verify(export()) == audit()
    assert Entry.objects.last().kind == "ledger.resumed"


def test_a_file_is_trusted_only_from_a_signer_that_is_known(kept, tmp_path, settings):
    (whole := tmp_path / "whole").write_text(ledger("export"))
    (proof := tmp_path / "proof").write_text(json.dumps(inclusion_proof(Entry.objects.first())))
    for file in (whole, proof):
        assert "entries." in ledger("verify", "--file", file)
    settings.LEDGER_KEYS_DIR, settings.LOCAL_LEDGER_KEYS_DIRS = tmp_path / "elsewhere", []
    for file in (whole, proof):
        with pytest.raises(InputError, match="anyone can sign"):
            ledger("verify", "--file", file)
        assert "not checked" in ledger("verify", "--file", file, "--any-signer")
        assert "not checked" not in ledger("verify", "--file", file, "--key", kept["public_key"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_command_checks_files_however_they_were_saved(kept, tmp_path, encoding):
    def saved(name, text):
        (tmp_path / name).write_text(text, encoding, newline="\r\n")
        return tmp_path / name

    earlier = saved("kept.json", json.dumps(kept, indent=2))
    pins = ["--key", kept["public_key"].upper(), "--checkpoint", earlier]
    assert "9 entries" in ledger("verify", "--file", saved("all", ledger("export")), *pins)
    proof = saved("proof.json", json.dumps(consistency_proof(5), indent=2))
    assert "proof holds" in ledger("verify", "--file", proof, *pins)
    with pytest.raises(InputError, match="checkpoint that you kept"):
        ledger("verify", "--file", proof)
    twice = ledger("export").replace('{"text"', '{"text": "shown", "text"', 1)
    with pytest.raises(BrokenLedgerError, match="Line 1 "):
        ledger("verify", "--file", saved("twice", twice))
