import pytest

from aggregator.events.replanning import carry_out, find_alternatives
from aggregator.models import Replan, StoredPlan
from feids.models import Setpoint
from feids.models.roles import Role
from tests.scene import REQUESTS, booked_kw


def request_of_three_sites(scene):
    for name, price in {"a": "0.05", "b": "0.06", "c": "0.07"}.items():
        scene.add_site(name, price=price, min_kw=20)
    return scene.request(-80)


@pytest.fixture
def event(scene):
    return request_of_three_sites(scene)


def ask(scene, event, **form):
    """Returns the page that the operator ends up on."""
    operator = scene.browser(Role.OPERATOR)
    answer = operator.post(f"/events/{event.pk}/replan/", {"volume_percent": 100, **form})
    if answer.status_code == 302:
        carry_out(Replan.objects.first().pk)
        scene.work()
        event.refresh_from_db()
        answer = operator.get(answer.url, follow=True)
    return answer.text


def test_a_what_if_dispatches_nothing(scene, event):
    page = ask(scene, event, exclude="a", volume_percent=50)
    assert "Nothing is dispatched" in page
    assert "Excluded by the operator" in page
    assert [*StoredPlan.objects.first().load().firm_kw] == [-40, -40]
    assert booked_kw(event) == {"a": -50, "b": -30}
    assert not Setpoint.objects.exclude(cancelled_at=None).exists()


def test_a_replan_replaces_the_setpoints_and_its_exclusions_last(scene, event):
    ask(scene, event, exclude="a", adopt="")
    assert (event.status, booked_kw(event)) == ("scheduled", {"b": -50, "c": -30})
    assert Setpoint.objects.filter(cancelled_at=None).count() == 2
    scene.dso_api.patch(f"{REQUESTS}{event.pk}/", {"power_kw": -30})
    scene.work()
    assert booked_kw(event) == {"b": -30}


def test_a_pinned_site_is_used(scene, event):
    ask(scene, event, pin="c", adopt="")
    assert booked_kw(event)["c"] <= -20


def test_a_replan_that_falls_short_keeps_the_promise_to_the_dso(scene, event):
    assert "The earlier plan stays" in ask(scene, event, exclude="a\nb", adopt="")
    assert (event.status, booked_kw(event)) == ("scheduled", {"a": -50, "b": -30})
    assert event.excluded_sites == []


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"pin": "nobody"}, "There is no site nobody"),
        ({"pin": "a", "exclude": "a"}, "both excluded and pinned"),
        ({"volume_percent": 50, "adopt": ""}, "Only a what-if of a change"),
        ({"confidence": "nan"}, "Enter a number"),
    ],
)
def test_a_bad_wish_is_refused(scene, event, form, message):
    assert message in ask(scene, event, **form)
    assert not Replan.objects.exists()


def test_a_running_event_keeps_its_plan(scene, event):
    scene.go_to(event.start)
    assert "has started" in ask(scene, event, exclude="a", adopt="")


@pytest.mark.flat_loads
def test_the_plan_page_explains_each_site_and_ranks_alternatives(scene):
    scene.set_terms(policy="cheapest")
    event = request_of_three_sites(scene)
    find_alternatives(event.plan_id)
    page = scene.browser(Role.OPERATOR).get(f"/plans/{event.plan_id}/")
    assert [(row["added"], row["dropped"]) for row in page.context["alternatives"]] == [
        (["c"], ["b"]),
        (["c"], ["a"]),
    ]
    assert "Dearer than the sites chosen" in page.text
