"""The overview, and the pages of requests and events, without a browser."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils.html import strip_tags

from aggregator.digests.models import PlanDigest
from aggregator.digests.portfolios import refresh_digest
from aggregator.events.replanning import find_alternatives
from aggregator.figures import span
from feids.models import Flag, GatewayForecast, Portfolio
from feids.models.roles import Role
from gridtender.console.operations.snapshots import snapshot
from tests.running import join
from tests.scene import USUAL_KW, Scene
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval


def words(html):
    return " ".join(strip_tags(html.replace("<", " <")).split())


@pytest.mark.flat_loads
def test_the_overview_sums_flexibility_gateways_and_the_month(scene):
    sites = [scene.add_site(name, price="0.06", max_increase_kw=50) for name in "abc"]
    scene.deliver(scene.request(-40))
    for site, down_kw in zip(sites, (10, 80), strict=False):
        GatewayForecast.objects.create(
            site=site, start=clock.now(), issued_at=clock.now(), down_kw=down_kw, up_kw=3
        )
    Flag.objects.create(site=sites[2], kind="silent", start=clock.now())
    viewer = scene.browser(Role.VIEWER)
    assert "Working out the next 24 hours" in viewer.get("/").text
    refresh_digest(scene.portfolio)
    page = words(viewer.get("/").text)
    # The contract holds the second site to 50 kW.
    assert "Can reduce now 60.0 kW" in page
    assert "Can increase now 6.0 kW" in page
    assert "Gateways reporting 2 of 3 1 silent" in page
    assert "Delivered this month 20.0 kWh 100 % of 1 order" in page
    assert "Margin this month 1.01 EUR on 2.21 EUR of revenue" in page
    assert re.search(r"Forked feeder Line-1: 106\.\d %", page)
    scene.time.advance(2 * HOUR)
    assert "as of 2030-06-12 14:30 UTC" in viewer.get("/").text


def test_the_month_is_the_portfolios_own(scene):
    Portfolio.objects.update(timezone="Pacific/Auckland")
    scene.time.set(datetime(2030, 6, 30, 9, tzinfo=UTC))
    scene.add_site("a")
    start = clock.now() + HOUR
    scene.deliver(scene.request(-40, Interval(start, start + HOUR)))
    viewer = scene.browser(Role.VIEWER)
    assert viewer.get("/").context["month"]["events"] == 1
    scene.time.set(datetime(2030, 6, 30, 12, tzinfo=UTC))
    page = viewer.get("/")
    assert page.context["month"]["events"] == 0
    assert "<b>00:00</b> <span>NZST</span>" in page.text


@pytest.mark.parametrize(
    ("ordered_kw", "change_kw", "minutes", "verdict"),
    [
        (-80, -80, 5, "Under control The sites deliver 100 % of the order. The loading is 97.9 %"),
        (-80, -68, 5, "Behind the order The sites deliver 85 % of the order."),
        (-40, -40, 5, "Over the limit The sites deliver 100 % of the order. The loading is 102"),
        (-80, -80, 25, "No readings No site has reported since 14:05 UTC."),
    ],
)
@pytest.mark.flat_loads
def test_the_verdict_says_whether_it_is_under_control(
    scene, ordered_kw, change_kw, minutes, verdict
):
    site = scene.add_site("a", max_kw=-ordered_kw)
    event = scene.request(ordered_kw)
    scene.go_to(event.start + minutes * MINUTE, event)
    scene.meter(site, Interval(event.start, event.start + 5 * MINUTE), USUAL_KW + change_kw, 1)
    taken = snapshot(event.pk)
    assert words(taken["parts"]["verdict"]).startswith(verdict)
    assert {each["name"]: each["values"][4] for each in taken["charts"]["load"]["series"]} == {
        "Baseline": USUAL_KW,
        "Ordered": USUAL_KW + ordered_kw,
        "Measured": USUAL_KW + change_kw,
    }


@pytest.mark.flat_loads
def test_an_event_drills_down_to_the_dvn_and_the_site_in_trouble(scene):
    sound, weak = (scene.add_site(name, max_kw=40) for name in ("sound", "weak"))
    join(scene, "East", sound)
    west = join(scene, "West", weak)
    event = scene.request(-80)
    scene.go_to(event.start + 5 * MINUTE, event)
    for site, change_kw in ((sound, -40), (weak, -10)):
        scene.meter(site, Interval(event.start, clock.now()), USUAL_KW + change_kw, minutes=1)
    nodes = snapshot(event.pk)["parts"]["nodes"]
    assert "West −40.0 kW −10.0 kW 1 falling short East −40.0 kW −40.0 kW" in words(nodes)
    viewer = scene.browser(Role.VIEWER)
    node_page = viewer.get(re.search('href="(.*?)"', nodes)[1]).text
    assert "weak Falling short −40.0 kW −10.0 kW" in words(node_page)
    assert "sound" not in node_page
    site_page = viewer.get(re.search('href="(/bookings/.*?)"', node_page)[1])
    assert [each["values"][0] for each in site_page.context["chart"]["series"]] == [90, 100, 60]
    elsewhere = Scene(scene.time)
    west.portfolio = elsewhere.portfolio
    west.save()
    assert viewer.get(f"/events/{event.pk}/dvns/{west.pk}/").status_code == 404


@pytest.mark.flat_loads
def test_a_plan_reads_the_same_with_and_without_its_digest(scene):
    scene.set_terms(policy="cheapest")
    for name, price in {"dear": "0.09", "cheap": "0.05", "middling": "0.07"}.items():
        scene.add_site(name, price=price)
    event, viewer = scene.request(-40), scene.browser(Role.VIEWER)
    find_alternatives(event.plan_id)

    def read(query):
        return words(viewer.get(f"/plans/{event.plan_id}/?{query}").text)

    page = read("sort=-price")
    assert re.findall(r"(\w+) [\d.]+ 0.00 \D+ 50.0 0.0\d00", page) == ["dear", "middling", "cheap"]
    assert "cheap 20.00 0.00 Among the best offers" in page
    assert re.findall(r"\w+(?= [\d.]+ 0.00 \D+ 50.0 0.0\d00)", read("site=MID")) == ["middling"]
    assert "Nothing here yet" in read("site=%00nobody&sort=site&page=9")
    PlanDigest.objects.all().delete()
    assert read("sort=-price") == page


def queries_of_each_page(scene, sites):
    for number in range(sites):
        scene.add_site(f"site-{number}", max_kw=5, history_days=1)
    scene.deliver(settled := scene.request(-4 * sites))
    scene.set_terms(needs_approval=True)
    for day in range(1, sites + 1):
        window = Interval(settled.start + day * DAY, settled.end + day * DAY)
        waiting = scene.request(-4, window)
        scene.request(-5000, window)
    refresh_digest(scene.portfolio)
    booking, operator, counts = settled.bookings.first(), scene.browser(Role.OPERATOR), {}
    for name, url in {
        "overview": "/",
        "alerts": "/alerts/",
        "request": f"/events/{waiting.pk}/",
        "plan": f"/plans/{settled.plan_id}/",
        "event": f"/events/{settled.pk}/",
        "sites": f"/events/{settled.pk}/sites/",
        "dvn": f"/events/{settled.pk}/dvns/{booking.node_id}/",
        "site": f"/bookings/{booking.pk}/",
    }.items():
        with CaptureQueriesContext(connection) as queries:
            assert operator.get(url).status_code == 200
        assert not any('"aggregator_storedplan"."document"' in each["sql"] for each in queries)
        counts[name] = len(queries)
    return counts


@pytest.mark.parametrize("sites", [1, 7])
def test_query_counts_are_the_same_for_any_size(scene, sites):
    assert queries_of_each_page(scene, sites) == {
        "overview": 18,
        "alerts": 9,
        "request": 10,
        "plan": 9,
        "event": 11,
        "sites": 10,
        "dvn": 15,
        "site": 11,
    }


def test_a_background_refresh_leaves_messages_for_the_next_page(scene):
    scene.add_site("a")
    event, operator = scene.request(-40), scene.browser(Role.OPERATOR)
    operator.post(f"/events/{event.pk}/cancel/")
    message = 'role="status">Cancelled.'
    assert message not in operator.get("/", headers={"X-Refresh": "1"}).text
    assert message in operator.get("/").text


def test_the_theme_comes_with_the_page(scene):
    viewer = scene.browser(Role.VIEWER)
    for cookie, theme in {"dark": "dark", "<b>": "system"}.items():
        viewer.cookies["theme"] = cookie
        assert f'data-theme="{theme}"' in viewer.get("/events/").text


def test_a_span_names_the_day_and_each_zone_where_they_differ(time):
    amsterdam, now = ZoneInfo("Europe/Amsterdam"), clock.now()
    autumn = datetime(2030, 10, 27, 0, 30, tzinfo=UTC)
    assert span(Interval(now, now + HOUR), amsterdam) == "14:00–15:00 CEST"
    assert span(Interval(now, now + DAY), amsterdam) == "14:00–14:00 CEST (+1 d)"
    assert span(Interval(autumn, autumn + HOUR), amsterdam) == "2030-10-27 02:30 CEST–02:30 CET"
