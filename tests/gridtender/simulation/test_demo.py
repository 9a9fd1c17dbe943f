"""The demo on its real processes: PostgreSQL, Redis, the web server, workers and scheduler."""

import json
import re

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.processes import Gridtender, api_client, sign_in

EVENT_MS = 120_000


@pytest.fixture(scope="module")
def headless(tmp_path_factory):
    gridtender = Gridtender(tmp_path_factory.mktemp("demo"))
    result = gridtender.run("demo", "--headless", "--fail-share", "0.3", "--json")
    assert result.returncode == 0, result.stderr
    yield gridtender, json.loads(result.stdout)
    gridtender.stop_all()


@pytest.fixture(scope="module")
def demo(headless):
    return headless[0].start("demo")


def test_a_headless_event_clears_the_overload_and_settles(headless):
    outcome = headless[1]
    assert (outcome["status"], outcome["ledger_valid"]) == ("settled", True)
    assert outcome["redispatches"] >= 1
    assert outcome["loading_before_percent"] > 100 >= outcome["loading_after_percent"]
    assert outcome["delivered_kwh"] >= 0.95 * outcome["requested_kwh"] > 0


def test_the_ledger_exports_and_an_edit_is_caught(headless, tmp_path):
    gridtender, export = headless[0], tmp_path / "ledger.jsonl"
    export.write_text(gridtender.run("ledger", "export", "--demo").stdout)
    assert gridtender.run("ledger", "verify", "--file", export).returncode == 0
    export.write_text(export.read_text().replace("optIn", "optOut", 1))
    refusal = gridtender.run("ledger", "verify", "--file", export)
    assert refusal.returncode == 1
    assert re.fullmatch(r"Error: Entry \d+ was altered.*\n", refusal.stderr)


def test_an_operator_watches_the_page_change(demo, page):
    sign_in(page, demo["url"], demo["operator"])
    expect(page.locator("[data-status]")).to_have_text("Active", timeout=EVENT_MS)
    page.locator(".running h2 a").click()
    page.wait_for_url("**/events/*/")
    with page.expect_navigation():
        page.get_by_role("button", name="Fail this site").click()
    page.evaluate("window.wasNotReloaded = true")
    expect(page.locator("[data-part=timeline]")).to_contain_text("Fell short", timeout=EVENT_MS)

    delivered = page.locator("[data-delivered]")
    expect(delivered).to_have_text(re.compile(r"−\d"), timeout=EVENT_MS)
    expect(delivered).not_to_have_text(delivered.text_content(), timeout=EVENT_MS)
    expect(page.locator("[data-loading]")).to_have_text(re.compile(r"^9\d\.\d"))
    expect(page.locator("time-chart .scatterlayer .trace")).to_have_count(6)
    expect(page.locator("[data-part=nodes]")).to_contain_text("delivering")
    expect(page.locator("#settlement")).to_contain_text("EUR", timeout=EVENT_MS)
    assert page.evaluate("window.wasNotReloaded")


def test_a_second_start_keeps_the_data(demo):
    requests = api_client(demo["url"], demo["dso_token"]).get("congestion-requests/").json()
    assert requests["results"][-1]["status"] == "settled"
    assert requests["results"][-1]["end"] <= demo["now"]


def test_a_socket_needs_a_login_and_our_own_origin(demo, page):
    sign_in(page, demo["url"], demo["operator"])
    cookie = "; ".join("{name}={value}".format(**cookie) for cookie in page.context.cookies())

    def first_message(origin, cookie):
        address = f"{demo['url'].replace('http', 'ws')}/ws/portfolios/"
        with connect(
            address, origin=origin, additional_headers={"Cookie": cookie}, proxy=None
        ) as ws:
            return json.loads(ws.recv())

    assert first_message(demo["url"], cookie) == {"moved": False}
    for refused in [(demo["url"], ""), ("http://127.0.0.1:1", cookie), (None, cookie)]:
        with pytest.raises(InvalidStatus, match="403"):
            first_message(*refused)


def test_an_oversized_body_is_refused_with_or_without_its_length(demo):
    api, body = api_client(demo["url"], demo["dso_token"]), b" " * 100_000
    for content in (body, iter([body])):
        answer = api.post("congestion-requests/", content=content)
        assert (answer.status_code, answer.json()["errors"][0]["field"]) == (413, "body")
