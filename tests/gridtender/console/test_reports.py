import csv
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from aggregator.bookings.turns import milestones_of
from aggregator.digests import nodes
from aggregator.models import CongestionPoint, Settlement
from dvn.forecasts.issuing import issue_forecasts
from feids.models import Flag, Site
from feids.models.forecast import Horizon
from feids.models.roles import Role
from tests.running import join
from tests.scene import booked_kw
from timeseries import clock
from timeseries.intervals import HOUR, Interval


def exported(browser, address, **query):
    content = browser.get(address, {"export": "csv", **query}).getvalue().decode("utf-8-sig")
    return list(csv.DictReader(content.splitlines()))


def settle(scene, start, point, revenue, paid, delivered_kwh, currency="EUR"):
    window = Interval(start, start + HOUR)
    event = scene.request(window=window, congestion_point=point)
    money = {"revenue": Decimal(revenue), "customer_payments": Decimal(paid), "currency": currency}
    Settlement.objects.create(event=event, ordered_kwh=100, delivered_kwh=delivered_kwh, **money)


@pytest.fixture
def viewer(scene):
    scene.portfolio.timezone = "Europe/Amsterdam"
    scene.portfolio.save()
    CongestionPoint.objects.create(dso=scene.dso, reference="=2+2", connection_ids=["x"])
    settle(scene, datetime(2030, 6, 20, tzinfo=UTC), "line-1", "10.10", "7.00", 100)
    # Already July in Amsterdam.
    settle(scene, datetime(2030, 6, 30, 22, tzinfo=UTC), "line-1", "20.20", "5.05", 50)
    settle(scene, datetime(2030, 7, 9, tzinfo=UTC), "=2+2", "-1.00", "0.00", 0)
    return scene.browser(Role.VIEWER)


def figures(rows, label):
    names = (label, "Events", "Delivery (%)", "Revenue", "Payments", "Margin", "Currency")
    return [tuple(row[name] for name in names) for row in rows]


def test_revenue_by_local_month_dso_and_point(viewer):
    assert figures(exported(viewer, "/revenue/"), "Month") == [
        ("2030-07", "2", "25.0", "19.20", "5.05", "14.15", "EUR"),
        ("2030-06", "1", "100.0", "10.10", "7.00", "3.10", "EUR"),
    ]
    assert figures(exported(viewer, "/revenue/dsos/"), "Buyer") == [
        ("North grid", "3", "50.0", "29.30", "12.05", "17.25", "EUR")
    ]
    by_point = exported(viewer, "/revenue/points/", since="2030-07", sort="margin")
    assert figures(by_point, "Congestion point") == [
        ("'=2+2", "1", "0.0", "-1.00", "0.00", "-1.00", "EUR"),
        ("line-1", "1", "50.0", "20.20", "5.05", "15.15", "EUR"),
    ]
    chart = viewer.get("/revenue/").context["chart"]
    assert [series["values"] for series in chart["series"]] == [[10.1, 19.2], [3.1, 14.15]]


def test_currencies_are_never_added_up(scene, viewer):
    settle(scene, datetime(2030, 7, 10, tzinfo=UTC), "line-1", "500", "0", 100, currency="SEK")
    page = viewer.get("/revenue/")
    totals = {total["currency"]: total["earned"] for total in page.context["totals"]}
    assert (totals, page.context["chart"]) == ({"EUR": Decimal("29.30"), "SEK": 500}, None)


def test_a_month_that_is_not_one_is_refused_at_its_field(viewer):
    assert "Give the month like 2030-06." in viewer.get("/revenue/", {"since": "June"}).text


def test_evenness_is_jains_index_of_the_turns_so_far(scene):
    sites = [scene.add_site(name, price=f"0.0{n}") for n, name in enumerate("abcd", 5)]
    node, turns, expected = join(scene, "North", *sites[:2]), Counter(), []
    for power_kw in (-40, -80, -120):
        start = clock.now() + HOUR
        event = scene.request(power_kw, Interval(start, start + HOUR))
        turns.update(booked_kw(event).keys())
        scene.deliver(event, b=0.5)
        expected.append(turns.total() ** 2 / (4 * sum(n * n for n in turns.values())))
    assert turns == {"a": 3, "b": 2, "c": 1}
    milestones = milestones_of(Site.objects.all())
    assert [each.evenness for each in milestones] == pytest.approx(expected)
    assert [each.share_asked for each in milestones] == [0.25, 0.5, 0.75]

    viewer = scene.browser(Role.VIEWER)
    rows = exported(viewer, "/fairness/", node=node.pk, sort="reliability_percent")
    assert [(row["Site"], row["Times asked"]) for row in rows] == [("b", "2"), ("a", "3")]
    Flag.objects.create(site=sites[0], kind=Flag.Kind.SILENT, start=clock.now())
    Flag.objects.create(site=sites[3], kind=Flag.Kind.SILENT, start=clock.now())
    glance = viewer.get(f"/dvns/{node.pk}/").context
    assert glance["milestone"].evenness == pytest.approx(25 / 26)
    assert (glance["silent"], glance["contracted"]["down_kw"]) == (1, 100)
    assert glance["least_reliable"][0].site.reference == "b"


@pytest.mark.flat_loads
def test_a_large_dvns_digest_shows_what_adding_up_would(scene, monkeypatch):
    monkeypatch.setattr(nodes, "LEAST_SITES", 2)
    node = join(scene, "North", scene.add_site("a"), scene.add_site("b"))
    issue_forecasts(scene.portfolio, Horizon.DAY_AHEAD, done_after=clock.now())
    viewer = scene.browser(Role.VIEWER)

    def charts(**query):
        page = viewer.get(f"/dvns/{node.pk}/forecast/", query)
        return page.context["load"], page.context["flexibility"]

    scene.time.advance(HOUR / 4)
    added_up = charts(), charts(day="2030-06-10")
    scene.time.advance(-HOUR / 4)
    nodes.digest_nodes(scene.portfolio)
    scene.time.advance(HOUR / 4)
    assert (charts(), charts(day="2030-06-10")) == added_up
    node.memberships.first().delete()
    assert charts() == added_up[0]
    scene.time.advance(HOUR / 2)
    assert charts()[0]["series"][-1]["values"][0] == 100
