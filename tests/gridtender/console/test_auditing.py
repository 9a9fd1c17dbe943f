"""What an auditor does on the Ledger page, with a viewer's role and no shell."""

import json
import shutil

import pytest
from django.contrib.auth.models import User
from playwright.sync_api import expect

from aggregator.models import Event
from benchmarks.console.visits import PHONE, serious_faults
from blockchain import keys, tasks
from blockchain.models import Audit, Entry
from blockchain.sealing import seal
from blockchain.verifier import BrokenLedgerError
from feids.access.roles import grant
from feids.models import Portfolio
from feids.models.roles import Role
from tests.blockchain.test_checkpoints import grow, ledger, past_the_triggers

ALTERED = "UPDATE blockchain_entry SET kind = 'forged' WHERE seq = 2"
APPEND = """
from django.db import transaction
from blockchain.ledger import Record, append
with transaction.atomic():
    append(*(Record("note", [], {"n": n}) for n in range(4500)))
"""


def test_the_page_waits_for_the_check_and_then_names_the_bad_entry(scene):
    grow(3)
    seal()
    past_the_triggers(ALTERED)
    viewer = scene.browser(Role.VIEWER)
    address = viewer.post("/ledger/check/").url
    assert "was asked for" in viewer.get(address).text
    for _ in range(2):
        tasks.audit_on_request("0")
    page = viewer.get(address).text
    assert ("was asked for" in page, "Entry 2 was altered" in page) == (False, True)
    assert Audit.objects.count() == 1


def test_the_command_puts_its_result_on_the_page(scene):
    grow(3)
    seal()
    ledger("verify")
    assert scene.browser(Role.VIEWER).get("/ledger/").context["audit"].entries == 3
    past_the_triggers(ALTERED)
    with pytest.raises(BrokenLedgerError):
        ledger("verify")
    assert Audit.objects.last().fault.startswith("Entry 2 was altered")


def test_a_wrong_key_or_a_machine_without_the_keys_does_not_stop_the_signing(db):
    grow(3)
    seal()
    with pytest.raises(BrokenLedgerError):
        ledger("verify", "--key", "0" * 64)
    shutil.rmtree(keys.folder())
    with pytest.raises(BrokenLedgerError):
        ledger("verify")
    assert not Audit.objects.exclude(fault="").exists()


def test_the_download_ends_at_the_checkpoint_and_needs_a_role_in_every_portfolio(scene):
    viewer = scene.browser(Role.VIEWER)
    assert viewer.get("/ledger/export/").status_code == 404
    grow(3)
    signed = seal()
    grow(2)
    lines = viewer.get("/ledger/export/").getvalue().decode().splitlines()
    assert (len(lines), json.loads(lines[-1])) == (4, signed)

    other = Portfolio.objects.create(name="Elsewhere")
    assert viewer.get("/ledger/export/").status_code == 403
    assert "takes a role in each" in viewer.get("/ledger/").text
    grant(User.objects.get(pk=viewer.session["_auth_user_id"]), Role.VIEWER, other)
    assert viewer.get("/ledger/export/").status_code == 200


@pytest.mark.parametrize("reference", ["Relief 7/B", "urn:dso:12", "900001"])
def test_an_event_is_found_by_its_reference(scene, reference):
    site = scene.add_site("a")
    scene.request(-10, reference=reference)
    scene.request(-10, reference="other")
    subject = Event.objects.get(reference=reference).subject
    its_own = set(Entry.objects.filter(subjects__contains=[subject]).values_list("seq", flat=True))
    query = {"search": f" {reference.upper()} "}

    def found(api):
        return {each["seq"] for each in api.get("/api/v1/ledger-entries/", query).data["results"]}

    page = scene.browser(Role.VIEWER).get("/ledger/", query)
    assert {entry.seq for entry in page.context["table"].data} == its_own
    assert set() < found(scene.dso_api) < its_own
    assert found(scene.api(Role.CUSTOMER, site.customer)) == set()


@pytest.mark.long
def test_a_running_platform_checks_its_ledger_and_hands_it_over(gridtender, page, tmp_path):
    started = gridtender.start("serve")
    assert gridtender.run("shell", "-c", APPEND).returncode == 0
    key = json.loads(gridtender.run("ledger", "checkpoint").stdout)["public_key"]
    page.set_viewport_size(PHONE)
    page.goto(f"{started['url']}/ledger/")
    for field in ("username", "password"):
        page.locator(f"[name={field}]").fill(started["admin"][field])
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Check now").click()
    expect(page.locator("#audit")).to_contain_text("Entries checked4,500", timeout=60_000)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert serious_faults(page) == []
    with page.expect_download() as download:
        page.get_by_role("link", name="Download ledger").click()
    download.value.save_as(file := tmp_path / download.value.suggested_filename)
    verdict = gridtender.run("ledger", "verify", "--file", str(file), "--key", key)
    assert verdict.stdout.strip() == "The ledger is whole: 4500 entries."
