import pytest
from django.db.models import F

from aggregator.alerts.lateness import WITH_A_PULSE, note_pulse
from aggregator.alerts.models import Alert, Pulse
from aggregator.alerts.watching import check_everything
from aggregator.events.lifecycle import advance, watch
from aggregator.models import Event
from tests.aggregator.alerts.test_alerts import operator  # noqa: F401
from tests.running import empty_outbox
from tests.scene import REQUESTS, Scene
from timeseries.intervals import MINUTE


@pytest.fixture(autouse=True)
def _workers_are_up(scene):
    scene.add_site("a")
    for work in WITH_A_PULSE:
        note_pulse(work)


def late(client):
    answer = client.get("/health/work/")
    assert answer.status_code == (503 if answer.json()["late"] else 200)
    assert client.get("/ready/").status_code == 200
    return answer.json()["late"]


@pytest.mark.usefixtures("operator")
def test_an_event_that_nobody_monitors_is_a_critical_alert(scene, client, mailoutbox):
    event, other = scene.request(-40, reference="surge"), Scene(scene.time)
    scene.time.set(event.start - 13 * MINUTE)
    assert late(client) == []
    scene.time.set(event.start - 11 * MINUTE)
    assert late(client) == ["monitoring"]
    check_everything()
    empty_outbox()
    [mail], alert = mailoutbox, Alert.objects.open().get()
    assert (mail.subject, alert.is_critical) == ("The platform is late with monitoring", True)
    assert "Not monitored: surge." in mail.body
    assert not other.portfolio.alerts.exists()
    watch(event.pk)
    check_everything()
    assert (late(client), Alert.objects.open().count()) == ([], 0)
    scene.time.advance(4 * MINUTE)
    assert late(client) == ["monitoring"]


def test_an_event_at_short_notice_counts_from_its_dispatch(scene, client):
    scene.time.set(scene.window.start - 5 * MINUTE)
    scene.request(-40)
    scene.time.advance(2 * MINUTE)
    assert late(client) == []


def test_a_request_that_is_not_planned_and_setpoints_that_are_not_sent_show(scene, client):
    scene.dso_api.post(REQUESTS, scene.body(-40))
    scene.time.advance(7 * MINUTE)
    assert late(client) == ["planning"]
    advance(Event.objects.get().pk)
    scene.time.advance(4 * MINUTE)
    assert late(client) == ["dispatch"]


def test_workers_that_have_stopped_show_before_any_event_needs_them(client):
    assert late(client) == []
    Pulse.objects.update(at=F("at") - 4 * MINUTE)
    assert late(client) == ["monitoring", "calls"]
    Pulse.objects.all().delete()
    assert late(client) == ["monitoring", "planning", "calls"]
