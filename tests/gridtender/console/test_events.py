import pytest

from feids.models import Setpoint
from feids.models.roles import Role
from tests.scene import REQUESTS, Scene


@pytest.fixture
def waiting(scene):
    scene.add_site("a")
    scene.set_terms(needs_approval=True)
    return scene.request(-40)


def decide(client, event, answer, plan_id=None):
    form = {"plan": plan_id or event.plan_id, "answer": answer}
    response = client.post(f"/events/{event.pk}/decide/", form)
    event.refresh_from_db()
    return response


def test_nothing_is_sent_until_an_operator_approves(scene, waiting):
    operator = scene.browser(Role.OPERATOR)
    assert "needs a decision" in operator.get("/").text
    assert not Setpoint.objects.exists()
    decide(operator, waiting, "approve")
    scene.work()
    assert (waiting.status, Setpoint.objects.count()) == ("scheduled", 1)


def test_declining_or_waiting_too_long_frees_the_sites(scene, waiting):
    decide(scene.browser(Role.OPERATOR), waiting, "decline")
    second = scene.request(-40)
    assert (waiting.status, second.status) == ("rejected", "awaiting_approval")
    scene.go_to(second.start, second)
    assert (second.status, second.bookings.count()) == ("rejected", 0)


def test_an_approval_counts_only_for_the_plan_that_was_seen(scene, waiting):
    seen = waiting.plan_id
    scene.dso_api.patch(f"{REQUESTS}{waiting.pk}/", {"power_kw": -50})
    scene.work()
    decide(scene.browser(Role.OPERATOR), waiting, "approve", seen)
    assert waiting.status == "awaiting_approval"


def test_a_viewer_or_another_portfolios_operator_cannot_decide(scene, waiting, time):
    assert decide(scene.browser(Role.VIEWER), waiting, "approve").status_code == 403
    assert decide(Scene(time).browser(Role.OPERATOR), waiting, "approve").status_code == 404


@pytest.mark.flat_loads
def test_a_settled_event_shows_its_money_and_exports_its_sites(scene):
    scene.add_site("=cmd()", price="0.06")
    event = scene.request(-40, reference="<script>")
    scene.deliver(event)
    viewer = scene.browser(Role.VIEWER)
    page = viewer.get(f"/events/{event.pk}/").text
    assert "2.21\N{NO-BREAK SPACE}EUR" in page
    assert "<h1>&lt;script&gt;</h1>" in page
    export = viewer.get(f"/events/{event.pk}/sites/?export=csv").getvalue().decode()
    cells = export.splitlines()[1].split(",")
    assert cells[:3] == ["'=cmd()", "Main", "completed"]
    assert [*map(float, cells[3:9])] == [20, 0, 20, 1.2, 0, 1.2]
    assert "Settled" in viewer.get("/events/?sort=-delivered&status=settled").text
