"""An admin rehearses in a browser, on the real processes, and a worker is killed on the way."""

import json
import os
import re
import signal
from datetime import UTC, datetime
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.processes import eventually, sign_in
from timeseries.clock import Clock

pytestmark = pytest.mark.long
PATIENCE_MS = 300_000
SEED = """
from feids.models import Site
from feids.models.roles import Role
from tests.scene import Scene

scene = Scene(None)
for name in "abcde":
    scene.add_site(name, max_kw=30, history_days=30)
Site.objects.update(meter_delay_minutes=0)
Site.objects.filter(reference="a").update(name="<script>alert(1)</script>")
admin = scene.user(Role.ADMIN)
admin.set_password("a dry run")
admin.save()
print(admin.username)
"""
TRACES = """
from aggregator.models import Event
from feids.models import Setpoint, Site
from gridtender.simulation.runs.models import RehearsalRun

attempts = [*RehearsalRun.objects.order_by("pk").values_list("attempts", flat=True)]
print([Site.objects.count(), Event.objects.count(), Setpoint.objects.count(), attempts[:2]])
"""


def stages_under(pid):
    """Each process that plays seasons below this one, with its parent."""
    for listed in Path(f"/proc/{pid}/task").glob("*/children"):
        try:
            for child in map(int, listed.read_text().split()):
                is_stage = b"rehearsal.stage" in Path(f"/proc/{child}/cmdline").read_bytes()
                yield from [(child, pid)] if is_stage else stages_under(child)
        except (FileNotFoundError, ProcessLookupError):
            continue


def is_accessible(page):
    return [fault["id"] for fault in Axe().run(page).response["violations"]] == []


def test_an_admin_rehearses_changes_the_terms_and_compares(gridtender, page):
    clock = Clock.starting_at(datetime(2030, 6, 12, 14, tzinfo=UTC), speed=1)
    gridtender.environment["GRIDTENDER_CLOCK"] = clock.encode()
    url, server = gridtender.start("serve")["url"], gridtender.servers[0].pid

    def shell(code):
        done = gridtender.run("shell", "--no-imports", "-c", code)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()[-1]

    def rehearse():
        page.get_by_role("button", name="Rehearse", exact=True).click()
        expect(page.get_by_role("progressbar")).to_be_visible()

    def wait_for_the_report():
        expect(page.get_by_text("What would we earn?")).to_be_visible(timeout=PATIENCE_MS)

    sign_in(page, url, {"username": shell(SEED), "password": "a dry run"})
    page.get_by_role("link", name="Forecasts").first.click()
    page.get_by_role("link", name="Firm offer").click()
    page.get_by_label("Jun").check()
    page.get_by_role("button", name="Work it out").click()
    expect(page.get_by_role("row", name="17:00")).to_contain_text("60.0")
    assert is_accessible(page)

    page.get_by_role("link", name="Rehearsals").click()
    page.get_by_role("link", name="Rehearse a season").click()
    page.get_by_label("Events").fill("2")
    page.get_by_label("Reduction to order").fill("50")
    assert is_accessible(page)
    rehearse()
    (_, worker), *_ = eventually(lambda: [*stages_under(server)])
    os.kill(worker, signal.SIGKILL)
    wait_for_the_report()
    expect(page.get_by_role("row", name=re.compile("^The season 200.0"))).to_be_visible()
    expect(page.get_by_role("rowheader", name="<script>alert(1)</script> (a)")).to_be_visible()
    assert is_accessible(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the report").click()
    assert "There is no grid check" in download.value.path().read_text()

    page.get_by_role("link", name="Change the terms").click()
    page.get_by_label("Price per MWh").fill("600")
    rehearse()
    wait_for_the_report()
    page.get_by_role("link", name="Change the terms").click()
    rehearse()
    eventually(lambda: [*stages_under(server)])
    page.get_by_role("button", name="Cancel it").click()
    eventually(lambda: not [*stages_under(server)])
    page.get_by_role("button", name="Delete").click()
    page.get_by_role("dialog").get_by_role("button", name="Delete").click()

    for number in (1, 2):
        page.get_by_role("checkbox", name=f"Rehearsal {number}").check()
    assert is_accessible(page)
    page.get_by_role("button", name="Compare two").click()
    revenues = page.get_by_role("row", name=re.compile("^Revenue")).get_by_role("cell")
    first, second, _ = (float(text.split()[0]) for text in revenues.all_inner_texts())
    assert 0 < first <= 60
    assert second == pytest.approx(2 * first, abs=0.03)
    expect(page.get_by_text("Differs")).to_have_count(1)
    assert is_accessible(page)
    assert json.loads(shell(TRACES)) == [5, 0, 0, [2, 1]]
