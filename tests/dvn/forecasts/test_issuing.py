from datetime import UTC, datetime
from io import StringIO
from uuid import uuid4

import numpy as np
import pytest
from django.core.management import call_command

from aggregator.selection.outlook import congestion_outlook
from dvn.forecasts import groups, issuing
from dvn.forecasts.stored import node_forecasts
from dvn.models import NodeForecast
from feids.forecasts.flexibility import flexibility_kw
from feids.forecasts.history import undisturbed_kw
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import forecast_load_kw, site_forecasts
from feids.models import Portfolio, Setpoint, Site, SiteForecast
from feids.models.roles import Role
from feids.readings.conditions import store_conditions
from grid.models import LoadForecast, Network
from grid.store import store_forecasts
from tests.forecasts import add_habitual_site, habit_kw, issue, last_days, record, run_jobs
from tests.scene import fields_named
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval, iso
from timeseries.schedule import Schedule

TOMORROW = Interval(datetime(2030, 6, 13, tzinfo=UTC), datetime(2030, 6, 14, tzinfo=UTC))


@pytest.fixture
def node(scene):
    return scene.portfolio.nodes.create(name="North")


def had_event(site, span, **fields):
    Setpoint.objects.create(
        id=uuid4(),
        event_id=uuid4(),
        subjects=[],
        change=Schedule(),
        reward=0,
        start=span.start,
        end=span.end,
        issued_at=span.start,
        site=site,
        rebound_not_before=span.end,
        **fields,
    )


def test_tomorrow_is_forecast_for_sites_and_their_dvn(scene, node, monkeypatch):
    monkeypatch.setattr(groups, "SITES_AT_ONCE", 2)
    sites = [add_habitual_site(scene, f"s{n}", node=node, size_kw=n) for n in (1, 2, 4)]
    unmeasured = scene.add_site("new", history_days=0)
    run_jobs()
    load_kw = forecast_load_kw([sites[2].pk, unmeasured.pk], TOMORROW.split())
    assert load_kw[0] == pytest.approx(habit_kw(TOMORROW, size_kw=4), rel=0.08)
    assert np.isnan(load_kw[1]).all()
    total = node_forecasts([node.pk], Quarters(TOMORROW))
    assert total.p50_kw[0] == pytest.approx(habit_kw(TOMORROW, size_kw=7), rel=0.08)
    assert ((total.p10_kw < total.p50_kw) & (total.p50_kw < total.p90_kw)).all()
    assert (total.issued_at, total.fallbacks) == ([clock.now()], [["no_model"]])


def test_a_forecast_covers_two_local_days_across_a_clock_change(scene):
    Portfolio.objects.update(timezone="Europe/Amsterdam", country="XX")
    scene.time.set(datetime(2030, 10, 26, 9, tzinfo=UTC))
    add_habitual_site(scene, "a")
    run_jobs()
    stored = SiteForecast.objects.get(horizon="day_ahead")
    assert (iso(stored.start), iso(stored.end)) == ("2030-10-25T22:00:00Z", "2030-10-27T23:00:00Z")
    assert stored.unpack(stored.packed_kw).shape == (4, 4 * 49)


def test_events_and_their_rebound_are_not_learnt(scene):
    site = add_habitual_site(scene, "a", rebound_share=1, rebound_minutes=30)
    for days in (1, 2):
        event = Interval(clock.now() - days * DAY, clock.now() - days * DAY + HOUR)
        had_event(site, event)
        record(site, event, 1.0)
    called_off = Interval(clock.now() - 2 * HOUR, clock.now() - HOUR)
    had_event(site, called_off, cancelled_at=called_off.start - MINUTE)
    assert np.isnan(undisturbed_kw([site.pk], last_days(5))).sum() == 2 * (4 + 2)
    run_jobs()
    noon = Interval(clock.now(), clock.now() + HOUR)
    assert forecast_load_kw([site.pk], noon.split())[0] == pytest.approx(habit_kw(noon), rel=0.15)


def test_a_run_that_was_cut_short_resumes_at_the_next_dvn(scene, node):
    add_habitual_site(scene, "a", node=node)
    due_at = clock.now()
    scene.time.advance(MINUTE)
    assert issuing.issue_forecasts(scene.portfolio, "day_ahead", due_at) == 1
    scene.time.advance(MINUTE)
    add_habitual_site(scene, "b", node=scene.portfolio.nodes.create(name="South"), days=2)
    assert issuing.issue_forecasts(scene.portfolio, "day_ahead", due_at) == 1
    assert (SiteForecast.objects.count(), NodeForecast.objects.count()) == (2, 2)


def test_a_site_that_arrives_by_day_does_not_wait_for_midnight(scene):
    run_jobs()
    site = add_habitual_site(scene, "a")
    scene.time.advance(HOUR)
    assert (run_jobs(), run_jobs(), run_jobs()) == (["two_hours"], ["day_ahead"], [])
    assert np.isfinite(forecast_load_kw([site.pk], [TOMORROW]))


def test_old_forecasts_are_forgotten(scene):
    site = scene.add_site("a", history_days=0)
    for horizon in ("day_ahead", "two_hours"):
        for days in (6, 8, 36):
            end = clock.now() - days * DAY
            issue(site, Interval(end - HOUR, end), 1, horizon=horizon)
    run_jobs()
    kept = {(row.horizon, (clock.now() - row.end).days) for row in SiteForecast.objects.all()}
    assert kept == {("day_ahead", 6), ("day_ahead", 8), ("two_hours", 6)}


def test_pv_follows_the_sun_and_notices_that_yesterday_gave_nothing(scene):
    sound, broken, lost = sites = [add_habitual_site(scene, name) for name in "abc"]
    Site.objects.exclude(pk=lost.pk).update(latitude=52, longitude=0)
    for site in sites:
        site.assets.create(reference="roof", kind="pv", rated_kw=10, tilt_degrees=35)
    record(broken, last_days(2), habit_kw(last_days(2)), generation_kw=np.zeros(192))
    days = int(clock.now().timestamp()) + 86400 * np.arange(-3, 3)
    store_conditions(scene.portfolio.pk, days, np.full(6, 1440), {"cloud_cover": np.zeros(6)})
    run_jobs()
    found = site_forecasts([site.pk for site in sites], Quarters(TOMORROW))
    sunny_kw, lowered_kw, unknown_kw = found.generation_kw
    assert (sunny_kw[0], sunny_kw.argmax() // 4 in (11, 12)) == (0, True)
    assert 6.5 < sunny_kw.max() < 9
    assert lowered_kw == pytest.approx(0.3 * sunny_kw, abs=1e-4)
    assert np.isnan(unknown_kw).all()
    reasons = [set(each) - {"no_model", "pv_no_model"} for each in found.fallbacks]
    assert reasons == [set(), {"pv_outage"}, {"pv_unknown_plant"}]
    assert flexibility_kw([broken.pk], TOMORROW.split()[:1]).down_kw > 0
    page = scene.browser(Role.VIEWER).get(f"/sites/{broken.pk}/forecast/")
    assert "The PV gave far less yesterday" in page.text
    assert page.context["scores"].wape_percent < 5
    assert scene.browser(Role.VIEWER).get(f"/sites/{sound.pk}/forecast/?day=x").status_code == 200


def test_the_outlook_shows_tomorrows_congestion_from_the_forecast(scene):
    """The line carries 1000 kVA. With 525 kW of others, only the site's peak overloads it."""
    Network.objects.update(loads_include_sites=False)
    network, slots = Network.objects.get(), TOMORROW.split()
    store_forecasts([LoadForecast(network=network, start=s.start, load_factor=0.5) for s in slots])
    site = scene.add_site("a", history_days=0)
    issue(site, TOMORROW, [600 if slot.start.hour == 18 else 100 for slot in slots])
    listed = congestion_outlook(network, slots, [scene.point]).listed
    assert [found.interval for found in listed] == [Interval(slots[72].start, slots[75].end)]


def test_the_command_and_the_button_forecast_now(scene):
    add_habitual_site(scene, "a")
    call_command("forecast", stdout=(out := StringIO()))
    assert out.getvalue().count("Sites forecast: 1.") == 2
    scene.time.advance(MINUTE)
    scene.browser(Role.OPERATOR).post(f"/portfolios/{scene.portfolio.pk}/forecast/")
    assert run_jobs()[:2] == ["day_ahead", "two_hours"]
    assert SiteForecast.objects.count() == 4


def test_rest_gives_forecasts_and_flexibility_to_those_they_concern(scene, node):
    mine, theirs = (add_habitual_site(scene, name, node=node, max_kw=4) for name in "ab")
    run_jobs()
    staff, gateway = scene.api(Role.VIEWER, scene.portfolio), scene.api(Role.GATEWAY, mine)
    when = {"start": iso(TOMORROW.start)}
    answer = gateway.get("/api/v1/forecasts/", when).json()
    assert [row["p50_kw"] for row in answer["intervals"]] == pytest.approx(habit_kw(TOMORROW), 0.08)
    assert (answer["issued_at"], answer["fallbacks"]) == (iso(clock.now()), ["no_model"])
    earlier = gateway.get("/api/v1/forecasts/", {"known_at": iso(clock.now() - HOUR)}).json()
    assert {row["p50_kw"] for row in earlier["intervals"]} == {None}
    summed = staff.get("/api/v1/flexibility/", when | {"dvn": node.pk}).json()
    assert {(row["up_kw"], row["down_kw"]) for row in summed} == {(0, 8)}
    for query, field in [
        ({"site": theirs.reference}, "site"),
        ({"dvn": node.pk}, "dvn"),
        (when | {"end": iso(TOMORROW.start + 8 * DAY)}, "end"),
    ]:
        for route in ("forecasts", "flexibility"):
            assert fields_named(gateway.get(f"/api/v1/{route}/", query)) == [field]
