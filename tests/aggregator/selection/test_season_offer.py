"""The scene's clock stands on Wednesday 12 June 2030, so June rests on the days before."""

from dataclasses import replace
from datetime import UTC, date, datetime

import pytest
from scipy.stats import binom

from aggregator.planning.causes import CommonCauses
from aggregator.selection import groups
from aggregator.selection import season_offer as offering
from aggregator.selection.groups import Group
from aggregator.selection.season_offer import Days, season_offer
from feids.consent.models import Wishes
from feids.models import Asset, Portfolio, Site
from feids.models.roles import Role
from grid.network import Branch, Kind
from grid.store import add_version
from tests.rehearsals import meter_of
from tests.running import join
from tests.scene import FEEDER, Scene, fields_named
from timeseries import clock
from timeseries.intervals import DAY, HOUR, Interval

pytestmark = pytest.mark.flat_loads
ROUTE, JUNE = "/api/v1/firm-offer/", 6


def sure(scene, reference, **terms):
    site = scene.add_site(reference, **{"history_days": 11} | terms)
    Site.objects.filter(pk=site.pk).update(prior_reliability=1)
    return site


def june(scene, days=Days.WORKING, confidence=0.95, **narrowed):
    return season_offer(Group(scene.portfolio, **narrowed), [JUNE], days, confidence).months[0]


@pytest.mark.parametrize("confidence", [0.6, 0.95, 0.99])
def test_equal_sites_that_fail_alone_offer_a_binomial_quantile(scene, monkeypatch, confidence):
    monkeypatch.setattr(offering, "common_causes", lambda _: CommonCauses(0, 0, 0))
    for number in range(10):
        scene.add_site(str(number), max_kw=20)
    expected_kw = 20 * binom.ppf(1 - confidence, 10, 0.8)
    assert june(scene, confidence=confidence).power_kw.tolist() == [expected_kw] * 48


def test_sites_of_one_vendor_offer_less(scene):
    for number in range(30):
        scene.add_site(str(number), max_kw=20)
    apart_kw = june(scene).power_kw[0]
    Site.objects.update(vendor="One cloud")
    assert 0 < june(scene).power_kw[0] < apart_kw


def test_one_new_site_has_no_firm_offer_and_is_told_why(scene):
    scene.add_site("a")
    assert not june(scene).power_kw.any()
    assert "lower the confidence" in june(scene).remark
    assert june(scene, confidence=0.7).power_kw[0] == 50


def test_a_site_offers_the_least_of_its_contract_its_assets_and_its_load(scene):
    sure(scene, "contract", max_kw=7)
    sure(scene, "load", max_kw=900)
    site = sure(scene, "asset", max_kw=50)
    Asset.objects.create(site=site, reference="pump", kind="flexible_load", rated_kw=20)
    Asset.objects.create(site=site, reference="roof", kind="pv", rated_kw=500)
    assert {*june(scene).power_kw} == {127}


def test_a_site_that_is_settled_on_a_device_offers_what_that_device_draws(scene):
    site = sure(scene, "a")
    car = site.assets.create(reference="car", kind="ev_charger", rated_kw=11)
    battery = site.assets.create(reference="store", kind="battery", rated_kw=5, capacity_kwh=9)
    scene.meter(meter_of(car), Interval(clock.now() - 9 * DAY, clock.now()), power_kw=7)
    offers_kw = []
    for asset in (None, car, battery):
        site.contracts.update(settled_on=asset)
        offers_kw.append(june(scene).power_kw[0])
    assert offers_kw == [16, 7, 5]


def test_old_readings_serve_but_are_called_old(scene):
    sure(scene, "a")
    scene.time.set(clock.now() + 365 * DAY)
    assert june(scene).remark == ""
    scene.time.set(clock.now() + 730 * DAY)
    assert (june(scene).power_kw[0], "two years old" in june(scene).remark) == (50, True)


def test_hours_are_those_of_the_local_clock_on_every_such_day(scene):
    Portfolio.objects.update(timezone="Europe/Amsterdam", country="US")
    scene.portfolio.refresh_from_db()
    site = sure(scene, "a", max_kw=90, windows="Mon-Fri 17:00-18:45; Mon 08:00-09:00; Sat,Sun")
    for day in range(1, 12):
        start = datetime(2030, 6, day, 15, 30, tzinfo=UTC)
        scene.meter(site, Interval(start, start + HOUR / 2), power_kw=60)
    working_kw, off_kw = june(scene).power_kw, june(scene, Days.OFF).power_kw
    assert {half: kw for half, kw in enumerate(working_kw) if kw} == {34: 90, 35: 60, 36: 90}
    assert off_kw[30] == 90


def test_customers_wishes_narrow_the_offer(scene):
    Wishes.objects.create(site=sure(scene, "a", max_kw=9, windows="8-12"), hours="weekdays 11-14")
    Wishes.objects.create(site=sure(scene, "paused"), is_paused=True)
    assert {half: kw for half, kw in enumerate(june(scene).power_kw) if kw} == {22: 9, 23: 9}


def test_paused_sites_second_records_and_contracts_that_end_add_nothing(scene):
    sure(scene, "counts", max_kw=1)
    paused, twin = sure(scene, "paused", max_kw=2), sure(scene, "twin", max_kw=4)
    sure(scene, "ends", max_kw=8, valid_until=date(2030, 6, 29))
    renewed = sure(scene, "renewed", max_kw=32, valid_until=date(2030, 6, 20))
    renewed.contracts.create(valid_from=date(2030, 6, 21), max_reduction_kw=16)
    sure(scene, "unmetered", max_kw=64, history_days=1)
    Site.objects.filter(pk=paused.pk).update(available=False)
    Site.objects.filter(pk=twin.pk).update(connection_id="EAN-counts")
    offer = june(scene)
    assert ({*offer.power_kw}, offer.contracted_sites, offer.metered_sites) == ({17}, 3, 2)
    assert "add nothing: 1" in offer.remark


def test_a_point_counts_what_reaches_it(scene):
    behind, _ = sure(scene, "behind", max_kw=40), sure(scene, "beside", max_kw=8, bus=3)
    assert june(scene, point=scene.point).power_kw[0] == 40
    assert june(scene, node=join(scene, "North", behind)).power_kw[0] == 40
    twin_line = Branch(Kind.LINE, 3, 1, 2, 0.004, 0.003, rating_kva=1000)
    add_version(scene.network, replace(FEEDER, branches=(*FEEDER.branches, twin_line)), "two.json")
    assert june(scene, point=scene.point).power_kw[0] == 20
    scene.point.network, scene.point.connection_ids = None, ["ean-beside"]
    assert june(scene, point=scene.point).power_kw[0] == 8


def test_a_day_with_an_event_is_not_a_like_day(scene):
    site = sure(scene, "a", max_kw=100)
    scene.deliver(scene.request(-80))
    scene.meter(site, Interval(clock.now(), clock.now() + 2 * DAY))
    scene.time.set(clock.now() + 2 * DAY)
    offer = june(scene)
    assert [day.day for day in offer.like_days] == [3, 4, 5, 6, 7, 10, 11, 13]
    assert {*offer.power_kw} == {100}


def test_rest_gives_coming_months_in_order_from_the_same_months_before(scene):
    site = sure(scene, "a", max_kw=500)
    sure(scene, "b")
    start = datetime(2030, 1, 7, tzinfo=UTC)
    scene.meter(site, Interval(start, start + 4 * DAY), power_kw=300, minutes=60)
    query = {"month": [1, 6, 9], "site": "a", "congestion_point": "line-1"}
    months = scene.api(Role.VIEWER, scene.portfolio).get(ROUTE, query).json()["months"]
    assert [(each["month"], each["down_kw"]) for each in months] == [
        ("2030-06", [100] * 48),
        ("2030-09", [None] * 48),
        ("2031-01", [300] * 48),
    ]
    assert "Import last year's meter data" in months[1]["remark"]
    assert months[2]["like_days"] == [f"2030-01-{day:02}" for day in range(7, 11)]


@pytest.mark.parametrize(
    "wrong",
    [
        {"month": []},
        {"month": 13},
        {"confidence": 95},
        {"confidence": "nan"},
        {"days": "all"},
        {"site": "theirs"},
        {"dvn": 10**30},
        {"portfolio": 0},
        {"congestion_point": "nowhere"},
    ],
)
def test_rest_names_the_field_that_is_wrong(scene, wrong):
    scene.add_site("a")
    Scene(scene.time).add_site("theirs")
    answer = scene.api(Role.VIEWER, scene.portfolio).get(ROUTE, {"month": 6} | wrong)
    assert answer.status_code == 400
    assert fields_named(answer)[0].startswith(*wrong)


def test_a_token_of_several_portfolios_must_say_which(scene):
    other = Scene(scene.time)
    sure(other, "theirs", max_kw=3)
    api = scene.api(Role.VIEWER, scene.portfolio, other.portfolio)
    assert fields_named(api.get(ROUTE, {"month": 6})) == ["portfolio"]
    answer = api.get(ROUTE, {"month": 6, "portfolio": other.portfolio.pk})
    assert answer.json()["months"][0]["down_kw"][0] == 3
    assert "no site" in api.get(ROUTE, {"month": 6, "portfolio": scene.portfolio.pk}).text


def test_past_the_limits_no_reading_is_looked_at(scene, monkeypatch):
    for name in "abc":
        scene.add_site(name, history_days=0)
    api = scene.api(Role.VIEWER, scene.portfolio)
    monkeypatch.delattr(offering, "metered_spans")
    monkeypatch.setattr(offering, "MAX_SITE_MONTHS", 7)
    assert "at most 2 months" in api.get(ROUTE, {"month": [1, 2, 3]}).text
    monkeypatch.setattr(groups, "MAX_SITES", 2)
    assert "has 3 sites, and the most is 2" in api.get(ROUTE, {"month": 1}).text


def test_the_page_shows_and_exports_it_and_keeps_what_was_typed(
    scene, django_assert_max_num_queries
):
    for number in range(15):
        sure(scene, f"<b>{number}", max_kw=10)
    browser = scene.browser(Role.VIEWER)
    asked = {
        "portfolio": scene.portfolio.pk,
        "month": [6, 7],
        "days": "working",
        "confidence": 0.95,
    }
    with django_assert_max_num_queries(25):
        page = browser.post("/firm-offer/", asked).text
    assert page.count(">150.0<") == 48 + 1
    assert "July:</strong> No site has readings" in page
    file = browser.post("/firm-offer/", asked | {"site": " <b>1\r\n\r\n<b>2 ", "export": ""}).text
    assert file.splitlines()[:2] == [
        "\ufeffFrom (local time),2030-06 (kW),2030-07 (kW)",
        "00:00,20.0,",
    ]
    refused = browser.post("/firm-offer/", asked | {"site": "<b>1\n<b>99"})
    assert refused.context["form"].errors == {"site": ["There is no site '<b>99'."]}
    assert "&lt;b&gt;1\n" in refused.text
    assert "<b>99" not in refused.text
