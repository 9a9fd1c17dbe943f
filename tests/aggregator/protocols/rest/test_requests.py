import json
from functools import partial

import pytest
from rest_framework.test import APIClient

from aggregator.models import CongestionPoint, Dso, Event
from blockchain.models import Entry
from feids.models import Setpoint, Token
from feids.models.roles import Role
from tests.scene import REQUESTS, booked_kw, fields_named
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, Interval, iso


@pytest.fixture
def scene(scene):
    scene.add_site("a", price="0.06")
    scene.add_site("b", price="0.07")
    return scene


@pytest.mark.flat_loads
def test_a_request_is_followed_to_its_settlement(scene):
    created = scene.dso_api.post(REQUESTS, scene.body(-80))
    assert (created.status_code, created.data["status"]) == (201, "received")
    url = f"{REQUESTS}{created.data['id']}/"

    scene.work()
    planned = scene.dso_api.get(url).json()
    assert planned["status"] == "scheduled"
    assert [step["power_kw"] for step in planned["ordered"]] == [-80, -80]

    scene.deliver(Event.objects.get())
    settlement = scene.dso_api.get(url).json()["settlement"]
    # 40 kWh at the tier from 105%, which pays 110.67 a MWh.
    assert (settlement["delivered_kwh"], settlement["amount"]) == (40, "4.43")


def test_an_identical_repeat_is_harmless_even_after_an_amendment_or_the_end(scene):
    body = scene.body()
    first = scene.dso_api.post(REQUESTS, body).data["id"]
    in_another_zone = {**body, "start": "2030-06-12T16:00:00+02:00"}
    assert scene.dso_api.post(REQUESTS, in_another_zone).status_code == 200
    assert Entry.objects.count() == 1

    scene.dso_api.patch(f"{REQUESTS}{first}/", {"power_kw": -60})
    scene.go_to(scene.window.end + HOUR)
    repeat = scene.dso_api.post(REQUESTS, body)
    assert (repeat.status_code, repeat.data["id"], repeat.data["power_kw"]) == (200, first, -60)


def test_repeats_that_race_make_one_event(scene, at_once):
    body, apis = scene.body(), [scene.api(Role.DSO, scene.dso) for _ in range(4)]
    answers = at_once(*(partial(api.post, REQUESTS, body) for api in apis))
    assert sorted(answer.status_code for answer in answers) == [200, 200, 200, 201]


def test_the_same_reference_with_other_content_conflicts(scene):
    scene.request(-80, reference="r")
    answer = scene.dso_api.post(REQUESTS, scene.body(-70, reference="r"))
    assert (answer.status_code, fields_named(answer)) == (409, ["reference"])


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"end": "2030-06-12T13:00:00Z"}, "end"),
        ({"end": "2030-06-12T14:00:00Z"}, "end"),
        ({"end": "2030-06-14T14:00:00Z"}, "end"),
        ({"start": "2030-06-12T14:00:00"}, "start"),
        ({"start": "0001-01-01T00:00:00+05:00"}, "start"),
        ({"start": 5}, "start"),
        ({"start": "2030-06-12T10:00:00Z", "end": "2030-06-12T11:00:00Z"}, "start"),
        ({"start": "2033-06-12T10:00:00Z", "end": "2033-06-12T11:00:00Z"}, "start"),
        ({"congestion_point": "nowhere"}, "congestion_point"),
        ({"power_kw": float("nan")}, "power_kw"),
        ({"power_kw": "NaN"}, "power_kw"),
        ({"power_kw": float("-inf")}, "power_kw"),
        ({"power_kw": 10**400}, "power_kw"),
        ({"power_kw": True}, "power_kw"),
        ({"power_kw": 0}, "power_kw"),
        ({"limit_kw": 900}, "power_kw"),
        ({"reference": "x" * 101}, "reference"),
        ({"reference": "a\x00b"}, "reference"),
    ],
)
def test_bad_input_names_its_field_and_stores_nothing(scene, change, field):
    body = json.dumps({**scene.body(), **change})
    answer = scene.dso_api.post(REQUESTS, body, content_type="application/json")
    assert (answer.status_code, fields_named(answer)) == (400, [field])
    assert not Event.objects.exists()
    assert not Entry.objects.exists()


@pytest.mark.parametrize("body", ["{", "[]", "null", "[" * 9000, b"\xff\xfe\xfd"])
def test_a_body_that_is_no_object_is_refused(scene, body):
    answer = scene.dso_api.post(REQUESTS, body, content_type="application/json")
    assert (answer.status_code, fields_named(answer)) == (400, ["body"])


def test_a_missing_expired_or_revoked_token_is_refused(scene):
    assert APIClient().post(REQUESTS, scene.body()).status_code == 401
    assert scene.dso_api.get(REQUESTS).status_code == 200
    Token.objects.update(expires_at=clock.now())
    assert scene.dso_api.get(REQUESTS).status_code == 401
    Token.objects.update(expires_at=clock.now() + HOUR, revoked_at=clock.now())
    assert scene.dso_api.get(REQUESTS).status_code == 401


def test_one_dso_never_reaches_anothers_requests(scene):
    event = scene.request(reference="shared-name")
    rival = Dso.objects.create(portfolio=scene.portfolio, name="South grid")
    api, url = scene.api(Role.DSO, rival), f"{REQUESTS}{event.pk}/"
    assert api.get(REQUESTS).data["results"] == []
    answers = [api.get(url), api.patch(url, {"power_kw": -1}), api.post(f"{url}cancel/")]
    assert [answer.status_code for answer in answers] == [404] * 3
    assert fields_named(api.post(REQUESTS, scene.body())) == ["congestion_point"]

    rival.contracts.create(valid_from="2020-01-01", price_tiers={"0": "100"})
    CongestionPoint.objects.create(dso=rival, reference="line-1", connection_ids=["x"])
    assert api.post(REQUESTS, scene.body(reference="shared-name")).status_code == 201


def test_a_request_beyond_the_portfolio_is_rejected_with_the_volume_on_offer(scene):
    event = scene.request(-150)
    answer = scene.dso_api.get(f"{REQUESTS}{event.pk}/").data
    assert (answer["status"], answer["offered_kw"]) == ("rejected", -100)
    assert "100" in answer["reason"]
    assert not event.bookings.exists()

    scene.dso_api.patch(f"{REQUESTS}{event.pk}/", {"power_kw": answer["offered_kw"]})
    scene.go_to(clock.now(), event)
    assert event.status == "scheduled"


def test_an_amendment_cancels_the_old_setpoints_and_plans_anew(scene):
    event = scene.request(-80)
    answer = scene.dso_api.patch(f"{REQUESTS}{event.pk}/", {"power_kw": -30})
    assert (answer.data["revision"], answer.data["status"]) == (1, "scheduled")
    scene.work()
    assert booked_kw(event) == {"a": -30}
    assert Setpoint.objects.filter(cancelled_at=None).count() == 1
    assert Setpoint.objects.filter(modification=1).count() == 2


def test_a_refused_amendment_leaves_the_event_as_it_was(scene):
    event = scene.request(-80)
    url = f"{REQUESTS}{event.pk}/"
    assert scene.dso_api.patch(url, {"end": iso(clock.now())}).status_code == 400
    scene.go_to(event.start)
    assert scene.dso_api.patch(url, {"power_kw": -10}).status_code == 409
    assert booked_kw(event) == {"a": -50, "b": -30}


def test_cancelling_frees_the_sites_and_can_be_repeated(scene):
    event = scene.request(-100)
    url = f"{REQUESTS}{event.pk}/"
    assert scene.dso_api.post(f"{url}cancel/").data["status"] == "cancelled"
    assert scene.dso_api.delete(url).data["status"] == "cancelled"
    assert Entry.objects.filter(kind="request.cancelled").count() == 1
    assert scene.request(-100).status == "scheduled"


def test_a_finished_event_cannot_be_cancelled(scene):
    event = scene.request()
    scene.deliver(event)
    assert scene.dso_api.delete(f"{REQUESTS}{event.pk}/").status_code == 409


def test_a_profile_asks_for_each_quarter_on_its_own(scene):
    event = scene.request(None, profile_kw=[-20, -70])
    assert event.ordered.power_kw == (-20, -70)
    answer = scene.dso_api.post(REQUESTS, scene.body(None, profile_kw=[-20]))
    assert fields_named(answer) == ["profile_kw"]


def test_a_limit_orders_what_the_forecast_exceeds_it_by(scene):
    forecast = [{"start": iso(scene.window.start), "bus_load_kw": {"2": 900}}]
    body = {"congestion_point": "line-1", "intervals": forecast}
    assert scene.dso_api.post("/api/v1/load-forecasts/", body).status_code == 204
    event = scene.request(None, limit_kw=990)
    # Line 1 loses about 4 kW, so bus 2 may draw 986 of its 1,050.
    assert event.ordered.power_kw == pytest.approx((0, -64), abs=0.5)


@pytest.mark.flat_loads
def test_a_window_off_the_quarter_hours_is_served_to_the_minute(scene):
    start = scene.window.start + 7 * MINUTE
    event = scene.request(-60, Interval(start, start + 20 * MINUTE))
    scene.deliver(event)
    assert (event.settlement.ordered_kwh, event.settlement.delivered_kwh) == (20, 20)
    assert "cover 20.0 kWh" in event.plan.summary["reason"].replace("covers", "cover")
