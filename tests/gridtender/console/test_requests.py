"""A DSO's own pages, and requests that are typed in."""

import pytest

from aggregator.models import Event
from blockchain.models import Entry
from feids.models.roles import Role
from tests.scene import Scene


def typed(scene, **changes):
    return {
        "congestion_point": scene.point.pk,
        "reference": "by-hand",
        "start": "2030-06-12T16:00",
        "end": "2030-06-12T16:30",
        "kind": "reduce",
        "power_kw": 40,
    } | changes


@pytest.mark.parametrize(
    ("kind", "power_kw", "is_limit"),
    [
        ("reduce", -40, False),
        ("increase", 40, False),
        ("limit", 40, True),
        ("limit_feed_in", -40, True),
    ],
)
def test_a_dso_types_a_request_on_the_portfolios_clock(scene, kind, power_kw, is_limit):
    scene.portfolio.timezone = "Europe/Amsterdam"
    scene.portfolio.save()
    dso = scene.browser(Role.DSO, scene.dso)
    for _ in range(2):
        answer = dso.post("/requests/new/", typed(scene, kind=kind))
    event = Event.objects.get()
    assert answer.url == f"/requests/{event.pk}/"
    assert (event.window, event.is_limit) == (scene.window, is_limit)
    assert list(event.requested.power_kw) == [power_kw] * 2


def test_faults_stand_at_their_fields(scene):
    dso = scene.browser(Role.DSO, scene.dso)
    for field, value in (
        ("start", "2030-06-11T16:30"),
        ("end", "2030-06-12T15:00"),
        ("power_kw", "nan"),
        ("congestion_point", Scene(scene.time).point.pk),
    ):
        form = dso.post("/requests/new/", typed(scene, **{field: value})).context["form"]
        assert ([*form.errors], form["reference"].value()) == ([field], "by-hand")
    assert not Event.objects.exists()


def test_the_ledger_tells_the_dso_that_an_operator_entered_its_request(scene):
    operator = scene.browser(Role.OPERATOR)
    for _ in range(2):
        operator.post("/events/new/", typed(scene))
    entry = Entry.objects.get(kind="request.entered")
    assert scene.dso.subject in entry.subjects
    assert entry.payload["operatorID"] == int(operator.session["_auth_user_id"])


@pytest.mark.flat_loads
def test_a_dso_sees_what_was_delivered_and_billed_but_not_by_whom(scene):
    scene.add_site("bakery", max_kw=100)
    scene.deliver(event := scene.request(-80), bakery=0.5)
    page = scene.browser(Role.DSO, scene.dso).get(f"/requests/{event.pk}/")
    series = {each["name"]: each["values"] for each in page.context["chart"]["series"]}
    assert series == {"Measured change": [-40, -40], "Ordered": [-80, -80]}
    assert [line.dso for line in page.context["lines"]] == [scene.dso]
    assert "bakery" not in page.text
    assert "Cancel the request" not in page.text
