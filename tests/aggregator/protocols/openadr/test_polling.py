import base64
import json

import pytest

from aggregator.models import CongestionPoint, Event
from aggregator.protocols.openadr.models import Link, Notice
from aggregator.protocols.openadr.polling import poll
from feids.models import Change
from feids.models.roles import Role
from feids.protocols.openadr.v3 import wire
from tests.dso_vtn import LOGIN, dso_vtn
from tests.openadr import resource
from tests.scene import booked_kw
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE

CHANGE = "DISPATCH_SETPOINT_RELATIVE"
GRANT = b"grant_type=client_credentials"


class Dso:
    def __init__(self, scene, vtn):
        self.scene, self.vtn, self.admin = scene, vtn, scene.browser(Role.ADMIN)
        self.page = f"/dsos/{scene.dso.pk}/openadr/"

    def configure(self, **fields):
        form = {
            **LOGIN,
            "url": self.vtn.url,
            "ven_name": "Our VEN",
            "poll_seconds": 30,
            "certificate": self.vtn.certificate,
            "allow_private": True,
        }
        return self.admin.post(f"{self.page}edit/", form | fields)

    def publish(self, payload_type, *values, key="e1", start=None, length="PT15M", **fields):
        steps = resource(
            payload_type, *values, start=start or self.scene.window.start, duration=length
        )
        event = {"id": key, "programID": "p", "targets": ["line-1"], **steps, **fields}
        self.vtn.events[key] = event

    def poll(self):
        Link.objects.update(due_at=clock.now())
        poll(Link.objects.get().pk)
        self.scene.work()
        return Link.objects.get().error

    def reported(self, name):
        reports = [each for each in self.vtn.reports.values() if each["reportName"] == name]
        return [
            [{each.type: each.values[0] for each in slot.payloads} for slot in part.intervals]
            for report in reports
            for part in wire.read(wire.Report, json.dumps(report).encode()).resources
        ]

    def shows(self, text):
        return text in self.admin.get(self.page).content.decode()


@pytest.fixture
def dso(scene, tmp_path):
    scene.add_site("a", max_kw=100, history_days=0, baseline_method="nominated", nominated_kw=100)
    with dso_vtn(tmp_path) as vtn:
        dso = Dso(scene, vtn)
        assert dso.configure().status_code == 302
        yield dso


@pytest.mark.flat_loads
def test_a_dispatch_is_taken_on_delivered_and_reported(scene, dso):
    dso.publish(CHANGE, -40, -20, reportDescriptors=[{"payloadType": "DEMAND"}])
    assert dso.poll() == ""
    request = Event.objects.get()
    assert (request.window, request.requested.power_kw) == (scene.window, (-40, -20))
    assert [ven["venName"] for ven in dso.vtn.vens] == ["Our VEN"]
    dso.poll()
    assert dso.reported("opt") == [[{"OPT": "OPT_IN"}]]
    scene.deliver(request)
    dso.vtn.events.clear()
    dso.poll(), dso.poll()
    assert dso.reported("delivery") == [
        [{"DELTA_USAGE": -10, "DEMAND": 60}, {"DELTA_USAGE": -5, "DEMAND": 80}]
    ]
    assert (len(dso.vtn.reports), dso.vtn.tokens_issued) == (2, 1)
    assert dso.shows("Settled")


def test_a_capacity_limit_becomes_a_limit_at_the_point(dso):
    descriptor = {"payloadType": "IMPORT_CAPACITY_LIMIT", "units": "MW"}
    dso.publish("IMPORT_CAPACITY_LIMIT", 1, 1.02, payloadDescriptors=[descriptor])
    dso.poll()
    request = Event.objects.get()
    assert (request.is_limit, request.requested.power_kw) == (True, (1000, 1020))
    assert -100 < booked_kw(request)["a"] < -50


def test_a_change_amends_the_request_and_its_answer(dso):
    dso.publish(CHANGE, -40)
    dso.poll(), dso.poll()
    dso.publish(CHANGE, -30)
    dso.poll(), dso.poll()
    dso.publish(CHANGE, -900)
    dso.poll(), dso.poll()
    request = Event.objects.get()
    assert (request.revision, request.status, request.ordered.power_kw[0]) == (1, "scheduled", -30)
    assert dso.reported("opt") == [[{"OPT": "OPT_OUT"}]]


@pytest.mark.parametrize("by_deleting", [True, False])
def test_deletion_and_the_zero_start_cancel(dso, by_deleting):
    dso.publish(CHANGE, -40)
    dso.poll()
    dso.vtn.events["e1"]["intervalPeriod"] = {"start": "0001-01-01", "duration": "PT0S"}
    if by_deleting:
        dso.vtn.events.clear()
    dso.poll()
    assert Event.objects.get().status == "cancelled"
    assert dso.shows("Withdrawn")


def test_no_trouble_at_the_vtn_cancels_a_request(dso):
    dso.publish(CHANGE, -40)
    dso.poll()
    dso.vtn.unlisted, dso.vtn.token = {"e1"}, "renewed"
    assert dso.poll() == ""
    for path, answer in [
        ("events", (500, {})),
        ("events", (200, "<html>")),
        ("events/e1", (403, {})),
    ]:
        dso.vtn.broken = {path: answer}
        assert dso.shows(dso.poll() or "an error")
    assert Event.objects.get().status == "scheduled"


def test_an_event_that_is_under_way_is_served_from_now_and_then_stands(scene, dso):
    began = clock.now() - 20 * MINUTE
    dso.publish(CHANGE, -40, start=began, length="PT1H")
    dso.poll()
    request = Event.objects.get()
    assert (request.start, request.end, request.status) == (clock.now(), began + HOUR, "active")
    scene.time.advance(10 * MINUTE)
    dso.publish(CHANGE, -50, start=began, length="PT1H")
    dso.poll()
    assert Event.objects.get().requested == request.requested
    assert dso.shows("Only a request that has not started")


def test_granted_targets_default_points_and_several_points(scene, dso):
    CongestionPoint.objects.create(dso=scene.dso, reference="other", connection_ids=["none"])
    dso.vtn.vens = [{"targets": ["line-1", "other", "zone"]}]
    dso.publish(CHANGE, -10, key="both", targets=["line-1", "other"])
    dso.publish(CHANGE, 10, key="zoned", targets=["zone"], start=scene.window.end + HOUR)
    dso.poll()
    assert sorted(Event.objects.values_list("point__reference", flat=True)) == ["line-1", "other"]
    assert dso.shows("there is no default")
    dso.configure(point=scene.point.pk, positive_reduces=True, client_secret="")
    dso.poll()
    assert Notice.objects.get(remote_id="zoned").requests.get().requested.power_kw == (-10,)


def test_a_bad_event_is_declined_and_holds_up_no_other(dso):
    for number in range(60):
        dso.publish("PRICE", 0.1, key=f"price-{number}")
    dso.publish(CHANGE, "much", key="bad")
    dso.publish(CHANGE, -40, key="odd", eventName="\0")
    dso.publish(CHANGE, -40)
    assert dso.poll() == ""
    assert {str(each): bool(each.refusal) for each in Notice.objects.all()} == {
        "bad": True,
        "odd": True,
        "e1": False,
    }
    assert dso.reported("opt") == [[{"OPT": "OPT_OUT"}]] * 2


def test_the_link_is_guarded_paused_and_polled_on_schedule(scene, dso):
    for fields, error in [
        ({"client_secret": "wrong"}, "refuses the client id or secret"),
        ({"allow_private": False}, "private address"),
        ({"certificate": ""}, "cannot be reached"),
    ]:
        dso.configure(**fields)
        assert error in dso.poll()
    for fields in ({"url": "http://localhost"}, {"url": "https://localhost", "client_secret": ""}):
        assert dso.configure(**fields).context["form"].errors
    dso.configure(is_paused=True)
    dso.poll()
    assert Link.objects.get().heard_at is None
    dso.configure()
    began = clock.now()
    for seconds, heard in [(0, 0), (29, 0), (30, 30)]:
        scene.time.set(began + seconds * MINUTE / 60)
        poll(Link.objects.get().pk)
        assert (Link.objects.get().heard_at - began).seconds == heard
    assert "open-sesame" not in str(list(Change.objects.values()))


def test_an_oauth_server_may_insist_on_the_basic_header(dso):
    # RFC 6749, section 2.3.1: the id and the secret are form-encoded first.
    wanted = "Basic " + base64.b64encode(b"aggregator:a%2Bb%3Ac").decode()
    usual = dso.vtn.answer

    def answer(method, path, query, authorization, body):
        if path == "auth/token" and (authorization, body) == (wanted, GRANT):
            return 200, {"access_token": dso.vtn.token}
        return usual(method, path, query, authorization, body)

    dso.vtn.answer = answer
    dso.configure(client_secret="a+b:c")
    dso.poll()
    assert (Link.objects.get().access_token, dso.vtn.tokens_issued) == ("first", 0)
