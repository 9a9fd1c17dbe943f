"""An amendment never leaves the DSO with less than it had, unless it asked for that."""

import re

import pytest

from aggregator.alerts.models import Alert
from blockchain.models import Entry
from feids.models import Setpoint, Site
from feids.models.roles import Role
from feids.setpoints.distribution import answer_setpoint
from tests.scene import REQUESTS, booked_kw, fields_named
from timeseries.intervals import HOUR, iso


@pytest.fixture
def event(scene):
    scene.add_site("cheap", price="0.05")
    scene.add_site("dear", price="0.9")
    return scene.request(-30)


def amend(scene, event, **fields):
    answer = scene.dso_api.patch(f"{REQUESTS}{event.pk}/", fields)
    scene.work()
    return answer


def follow(scene, event):
    return scene.dso_api.get(f"{REQUESTS}{event.pk}/").data


def decide(scene, event, answer, plan=None):
    fields = {"plan": plan or event.plans.first().pk, "answer": answer}
    page = scene.browser(Role.OPERATOR).post(f"/events/{event.pk}/amendment/", fields, follow=True)
    scene.work()
    return page.text


@pytest.mark.flat_loads
def test_one_that_cannot_be_met_is_refused_with_what_is_on_offer_and_changes_nothing(scene, event):
    before, entries = follow(scene, event), Entry.objects.count()
    answer = amend(scene, event, power_kw=-500, end=iso(event.end + HOUR))
    assert (answer.status_code, fields_named(answer)) == (409, ["power_kw"])
    assert answer.json()["offered_kw"] == -100
    assert "the request stands as it was" in answer.json()["detail"]
    assert (follow(scene, event), Entry.objects.count()) == (before, entries)
    assert (booked_kw(event), Setpoint.objects.get().cancelled_at) == ({"cheap": -30}, None)
    scene.deliver(event)
    assert event.settlement.delivered_kwh == 15


def test_a_site_that_opted_out_stays_out(scene, event):
    answer_setpoint(Setpoint.objects.get().pk, Setpoint.Opt.OUT)
    scene.set_terms(must_deliver=True)
    amend(scene, event, power_kw=-20)
    assert booked_kw(event) == {"dear": -20}


def test_one_that_needs_an_operator_waits_beside_the_old_plan(scene, event):
    told = amend(scene, event, power_kw=-90).data
    assert (told["status"], told["power_kw"], told["revision"]) == ("scheduled", -30, 0)
    assert (told["amendment"]["status"], told["amendment"]["power_kw"]) == (
        "awaiting_approval",
        -90,
    )
    assert booked_kw(event) == {"cheap": -30}
    assert "expected to lose" in Alert.objects.open().get().detail
    page = scene.browser(Role.OPERATOR).get(event.get_absolute_url()).text
    assert re.search(r"asked for −30.0.kW at line-1, 14:00.*now asks for −90.0.kW", page)
    assert "no longer waiting" in decide(scene, event, "approve", plan=event.plan_id)

    decide(scene, event, "approve")
    told = follow(scene, event)
    assert (told["power_kw"], told["revision"], told["amendment"]) == (-90, 1, None)
    assert booked_kw(event) == {"cheap": -50, "dear": -40}
    assert not Alert.objects.open().exists()


@pytest.mark.parametrize(
    ("ending", "reason"),
    [("decline", "declined"), ("approve", "cannot be met"), ("wait", "not approve")],
)
def test_one_that_is_not_adopted_leaves_the_old_plan(scene, event, ending, reason):
    amend(scene, event, power_kw=-90)
    Site.objects.filter(reference="dear").update(available=False)
    if ending == "wait":
        scene.go_to(event.start)
    else:
        assert reason in decide(scene, event, ending)
    told = follow(scene, event)
    assert (told["power_kw"], told["amendment"]["status"]) == (-30, "refused")
    assert reason in told["amendment"]["reason"]
    assert (booked_kw(event), Alert.objects.open().count()) == ({"cheap": -30}, 0)


def test_asking_for_the_old_terms_again_withdraws_it(scene, event):
    amend(scene, event, power_kw=-90)
    assert amend(scene, event, power_kw=-30).data["amendment"] is None
    assert not Alert.objects.open().exists()


def test_an_approval_does_not_cover_a_plan_that_has_become_far_dearer(scene, event):
    amend(scene, event, power_kw=-90)
    scene.add_site("dearest", price="5")
    Site.objects.filter(reference="dear").update(available=False)
    assert "decide again" in decide(scene, event, "approve")
    assert booked_kw(event) == {"cheap": -30}
    decide(scene, event, "approve")
    assert booked_kw(event) == {"cheap": -50, "dearest": -40}


def test_a_site_whose_notice_has_run_out_may_be_asked_for_less_but_not_for_more(scene):
    scene.add_site("a", notice_minutes=90)
    event = scene.request(-20)
    scene.time.advance(HOUR)
    assert amend(scene, event, power_kw=-50).json()["offered_kw"] == -20
    amend(scene, event, power_kw=-10)
    assert booked_kw(event) == {"a": -10}
