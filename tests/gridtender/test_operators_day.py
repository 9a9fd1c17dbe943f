"""An operator's day in a browser, on the real processes. The tests share one server, in order."""

import json
import re
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
import redis
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.processes import Gridtender, api_client, eventually, sign_in
from timeseries.clock import Clock
from timeseries.intervals import HOUR, MINUTE, floor_time, iso

START = datetime(2030, 6, 12, 14, tzinfo=UTC)
SCRIPT = "<script>alert(1)</script>"
PATIENCE_MS = 90_000
SEED = f"""
import json, os
from feids.models.roles import Role
from feids.access.tokens import issue_machine_token
from tests.scene import Scene
from timeseries.intervals import DAY

scene = Scene(None)
scene.meter = lambda *history: None
scene.set_terms(needs_approval=True, readings_wait_minutes=0)
for name, kw, price in (("a", 40, "0.05"), ("b", 40, "0.06"), ("spare", 90, "0.09")):
    baseline = dict(baseline_method="nominated", nominated_kw=100)
    scene.add_site(name, max_kw=kw, price=price, **baseline)
scene.portfolio.sites.filter(reference="a").update(name={SCRIPT!r})
scene.portfolio.customers.filter(reference="a").update(name={SCRIPT!r})
operator = scene.user(Role.OPERATOR)
operator.set_password("night shift")
operator.save()
print(json.dumps(dict(
    operator=dict(username=operator.username, password="night shift"),
    dso=issue_machine_token(Role.DSO, scene.dso, name="dso", lifetime=DAY),
    gateways=issue_machine_token(Role.GATEWAY, scene.portfolio, name="sites", lifetime=DAY),
    redis_url=os.environ["REDIS_URL"],
)))
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    gridtender = Gridtender(tmp_path_factory.mktemp("day"))
    clock = Clock.starting_at(START + 3 * MINUTE, speed=1)
    gridtender.environment["GRIDTENDER_CLOCK"] = clock.encode()
    try:
        url = gridtender.start("serve")["url"]
        seeded = gridtender.run("shell", "--no-imports", "-c", SEED)
        assert seeded.returncode == 0, seeded.stderr
        facts = json.loads(seeded.stdout.splitlines()[-1])
        apis = {name: api_client(url, facts[name]) for name in ("dso", "gateways")}
        yield SimpleNamespace(url=url, clock=clock, **facts | apis)
    finally:
        gridtender.stop_all()


@pytest.fixture
def desk(server, page):
    """Signed in, with a line to the server that the test can cut."""
    page.line = SimpleNamespace(is_cut=False, sockets=[])

    def connect(socket):
        if page.line.is_cut:
            socket.close()
        else:
            page.line.sockets.append((socket, socket.connect_to_server()))

    page.route_web_socket(re.compile("/ws/"), connect)
    page.set_default_timeout(PATIENCE_MS)
    page.on("dialog", lambda dialog: pytest.fail(f"A script ran: {dialog.message}"))
    sign_in(page, server.url, server.operator)
    return page


def shows(locator, text):
    expect(locator).to_contain_text(text, timeout=PATIENCE_MS)


def ask(server, reference, power_kw, start):
    window = {"start": iso(start), "end": iso(start + 30 * MINUTE)}
    body = {"reference": reference, "congestion_point": "line-1", "power_kw": power_kw}
    server.dso.post("congestion-requests/", json=body | window).raise_for_status()


def report(server, minutes, power_kw):
    """The meters of both booked sites, for some of the surge's first minutes."""
    starts = [iso(server.surge_start + minute * MINUTE) for minute in minutes]
    readings = [
        {"site": site, "start": start, "minutes": 1, "power_kw": power_kw}
        for site in "ab"
        for start in starts
    ]
    server.gateways.post("readings/", json=readings).raise_for_status()


def tab_to(page, locator):
    locator.wait_for()
    for _ in range(80):
        if locator.evaluate("element => element === document.activeElement"):
            assert locator.evaluate("element => getComputedStyle(element).outlineStyle") == "solid"
            return
        page.keyboard.press("Tab")
    pytest.fail(f"The keyboard does not reach {locator}.")


def press(page, locator):
    tab_to(page, locator)
    page.keyboard.press("Enter")


def inspect(page):
    """On a dark phone and a light desktop: no fault by axe-core, and no scrolling sideways."""
    for scheme, width in (("dark", 390), ("light", 1360)):
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
        results = Axe().run(page)
        assert results.violations_count == 0, results.generate_report()


@pytest.mark.long
def test_a_rejection_raises_an_alert_that_is_acknowledged_by_keyboard(server, desk):
    shows(desk.locator("#calm"), "No event is running")
    ask(server, SCRIPT, -5000, START + 5 * HOUR)
    alert = desk.locator("#alerts li", has_text=f"{SCRIPT} was rejected")
    press(desk, alert.get_by_role("button", name="Acknowledge"))
    shows(alert, f"Acknowledged by {server.operator['username']}, 2030-06-12 14:")
    press(desk, desk.get_by_role("link", name="Alerts", exact=True))
    shows(desk.locator("tbody"), "Short by")
    inspect(desk)
    desk.keyboard.press("/")
    desk.keyboard.type("spare\n")
    shows(desk.locator(".hits").first, "spare")


@pytest.mark.long
def test_a_plan_is_adjusted_and_an_answer_holds_only_for_the_plan_that_was_seen(server, desk):
    ask(server, "evening", -40, START + 3 * HOUR)
    shows(desk.locator("#attention"), "1 decision")
    desk.locator(".decision").get_by_role("link", name="evening").click()
    desk.get_by_role("link", name="Try it").first.wait_for()
    inspect(desk)
    desk.get_by_role("link", name="Adjust").click()
    desk.get_by_label("Exclude").fill("a\nb")
    desk.get_by_role("button", name="Re-plan the event").click()
    desk.locator("dialog").get_by_role("button", name="Re-plan the event").click()
    shows(desk.locator("#why"), "Excluded by the operator2")

    desk.get_by_role("button", name="Approve and dispatch").click()
    route = f"congestion-requests/{desk.url.split('/')[-2]}/"
    server.dso.patch(route, json={"power_kw": -30}).raise_for_status()
    shows(desk.locator("#plan"), "15.0 kWh")
    desk.locator("dialog").get_by_role("button", name="Approve and dispatch").click()
    shows(desk.locator("main > .notice.bad"), "no longer waiting")
    desk.get_by_role("button", name="Reject").click()
    desk.locator("dialog").get_by_role("button", name="Reject").click()
    shows(desk.locator("[data-status]"), "Rejected")


@pytest.mark.long
def test_an_event_is_approved_by_keyboard_and_followed_down_to_a_site(server, desk):
    server.surge_start = floor_time(server.clock.now(), MINUTE) - 3 * MINUTE
    ask(server, "surge", -80, server.surge_start)
    approve = desk.locator(".decision").get_by_role("button", name="Approve and dispatch")
    press(desk, approve)
    expect(desk.get_by_role("button", name="Go back")).to_be_focused()
    desk.keyboard.press("Escape")
    expect(approve).to_be_focused()
    desk.keyboard.press("Enter")
    # Asked again before the browser has told of the last question's end.
    approve.evaluate("button => { document.getElementById('confirm').close(); button.click(); }")
    press(desk, desk.locator("dialog").get_by_role("button", name="Approve and dispatch"))
    shows(desk.locator("[data-status]"), "Active")

    tab_to(desk, node := desk.locator("[data-part=nodes]").get_by_role("link", name="Main"))
    report(server, [0, 1, 2], 60)
    shows(desk.locator(".verdict"), "Under control")
    shows(desk.locator("[data-delivered]"), "−80.0")
    expect(node).to_be_focused()
    inspect(desk)
    desk.keyboard.press("Enter")
    press(desk, desk.locator("#sites").get_by_role("link", name=SCRIPT))
    shows(desk.locator("time-chart .legend"), f"Meter of {SCRIPT}")
    inspect(desk)


@pytest.mark.long
def test_a_page_goes_stale_and_catches_up_after_a_cut_and_after_redis_restarts(server, desk):
    delivered, stale = desk.locator("[data-delivered]"), desk.locator(".stale")
    shows(delivered, "−80.0")
    inspect(desk)
    desk.evaluate("window.wasNotReloaded = true")

    desk.line.is_cut = True
    for sides in desk.line.sockets:
        for socket in sides:
            socket.close()
    expect(stale).to_be_visible()
    report(server, [2], 59)
    desk.line.is_cut = False
    shows(delivered, "−82.0")
    expect(stale).to_be_hidden(timeout=PATIENCE_MS)

    with redis.Redis.from_url(server.redis_url) as own_redis:
        own_redis.shutdown(nosave=True)
    eventually(lambda: server.dso.get("congestion-requests/").is_success)
    report(server, [2], 58)
    shows(delivered, "−84.0")
    expect(stale).to_be_hidden(timeout=PATIENCE_MS)
    assert desk.evaluate("window.wasNotReloaded")


@pytest.mark.long
def test_cancelling_asks_first_and_the_settlement_and_its_entries_appear(server, desk):
    desk.locator(".running").get_by_role("link", name="surge").click()
    desk.get_by_role("button", name="Cancel event").click()
    shows(desk.locator("dialog"), "Cancel surge?")
    inspect(desk)
    desk.locator("dialog").get_by_role("button", name="Cancel event").click()
    shows(desk.locator("#settlement"), "EUR")
    shows(desk.locator("[data-part=ledger]"), "event.settled")

    desk.get_by_label("Dark theme").check()
    desk.set_viewport_size({"width": 390, "height": 800})
    desk.get_by_role("button", name="Menu").click()
    desk.get_by_role("link", name="Overview").click()
    expect(desk.locator("html")).to_have_css("color-scheme", "dark")
    shows(desk.locator("#figures"), "of 1 order")
    desk.context.clear_cookies()
    ask(server, "night", -40, START + 9 * HOUR)
    expect(desk.get_by_label("Password")).to_be_visible(timeout=PATIENCE_MS)
