import json

import pytest

from feids.models import Change
from feids.models.roles import Role
from feids.protocols.openadr.v3.models import Document
from feids.protocols.openadr.v3.notifications import forget_documents
from tests.openadr import Client3, resource
from tests.scene import Scene
from timeseries import clock
from timeseries.intervals import DAY, HOUR, Interval, iso


def names(objects):
    return [each.get("eventName") for each in objects]


def price_event(logic, name, **fields):
    prices = resource("PRICE", 0.1, 0.2, start=clock.now())
    program_id = fields.pop("programID", None) or logic.get("programs")[0]["id"]
    return logic.create("events", programID=program_id, eventName=name, **prices, **fields)


def test_an_object_is_created_replaced_and_deleted(scene, logic):
    made = logic.create("programs", programName="Tariff", attributes=None, unknown=1)
    path = f"programs/{made['id']}"
    scene.time.advance(HOUR)
    changed = logic.call("put", path, {"programName": "Night", "targets": ["homes"]}).json()
    assert changed == logic.get(path)
    assert changed == {
        **made,
        "programName": "Night",
        "targets": ["homes"],
        "modificationDateTime": iso(clock.now()),
    }
    event = price_event(logic, "Prices", programID=made["id"])
    assert logic.call("delete", path).status_code == 409
    assert logic.call("delete", f"events/{event['id']}").status_code == 200
    assert [logic.call("delete", path).status_code for _ in range(2)] == [200, 404]
    assert Change.objects.filter(model="openadr3.document").count() == 5
    assert b"Openadr" not in scene.browser(Role.ADMIN).get("/changes/").content
    scene.time.advance(8 * DAY)
    forget_documents()
    assert not Document.objects.exists()


def test_names_are_unique_and_built_in_objects_stay(scene, ven, logic):
    logic.create("programs", programName="Tariff")
    for name in ("Tariff", "Gridtender"):
        assert logic.call("post", "programs", {"programName": name}).status_code == 409
    scene.request(-30)
    for event in logic.get("events"):
        assert logic.call("delete", f"events/{event['id']}").status_code == 403


def test_only_business_logic_grants_targets_and_others_stay_hidden(ven, logic):
    event = price_event(logic, "Prices", targets=["homes", "shops"])
    own = ven.create("vens", venName="mine", targets=["homes"])
    assert own["targets"] == [ven.id]
    assert ven.get("events", targets="homes") == []
    assert ven.call("get", f"events/{event['id']}").status_code == 404

    grant = {"venName": "mine", "clientID": ven.id, "targets": ["homes"]}
    assert logic.call("put", f"vens/{own['id']}", grant).status_code == 200
    assert ven.call("put", f"vens/{own['id']}", {"venName": "x"}).json()["targets"][1] == "homes"
    assert names(ven.get("events")) == ["Metering"]
    [seen] = ven.get("events", targets=["homes", "shops"])
    assert seen == ven.get(f"events/{event['id']}") == {**event, "targets": ["homes"]}


def test_a_ven_sees_only_its_own_objects_and_logic_only_its_portfolios(scene, ven, logic):
    scene.request(-30)
    [event], own = ven.dispatches(), ven.create("vens", venName="mine")
    callback = {"objects": ["EVENT"], "operations": ["CREATE"], "callbackUrl": "https://localhost"}
    objects = {
        "events": event,
        "vens": own,
        "resources": ven.create("resources", resourceName="boiler", venID=own["id"]),
        "reports": ven.report(event, resource("OPT", "OPT_IN")).json(),
        "subscriptions": ven.create("subscriptions", clientName="c", objectOperations=[callback]),
    }
    neighbour = Client3(scene.add_site("b", history_days=0))
    outsider = Client3(Scene(scene.time).portfolio, Role.ADMIN)
    for path, each in objects.items():
        assert each in logic.get(path)
        for stranger in (neighbour, outsider):
            assert each not in stranger.get(path) + stranger.get(path, targets=ven.id)
            assert stranger.call("get", f"{path}/{each['id']}").status_code == 404
            assert stranger.call("delete", f"{path}/{each['id']}").status_code in (403, 404)
    theirs = {"resourceName": "x", "venID": own["id"]}
    assert neighbour.call("post", "resources", theirs).status_code == 400
    assert neighbour.report(event, resource("OPT", "OPT_OUT")).status_code == 400

    assert ven.get("subscriptions", objects="EVENT", clientName="c")
    assert ven.get("subscriptions", objects="VEN") == ven.get("resources", resourceName="x") == []
    assert ven.call("post", "vens", {"venName": "second"}).status_code == 409
    ven.call("delete", f"vens/{own['id']}")
    assert ven.get("resources") == []


def test_pages_run_across_built_in_planned_and_stored_events(scene, site, logic):
    for hours in (0, 2):
        start = scene.window.start + hours * HOUR
        scene.request(-30, Interval(start, start + HOUR))
    price_event(logic, "Older"), price_event(logic, "Newer")
    everything = logic.get("events")
    assert names(everything) == ["Metering", "Dispatch", "Dispatch", "Newer", "Older"]
    for skip in range(7):
        for limit in (0, 2):
            assert logic.get("events", skip=skip, limit=limit) == everything[skip : skip + limit]
    scene.time.advance(3 * HOUR)
    assert names(logic.get("events", active="true")) == ["Metering", "Dispatch"]
    assert logic.get("events", programID="another") == []


@pytest.mark.parametrize("query", ["limit=51", "skip=-1", "skip=1e30", "targets=%00", "active=x"])
def test_a_bad_query_names_its_field(ven, query):
    answer = ven.call("get", f"events?{query}")
    assert (answer.status_code, answer.json()["detail"][:4]) == (400, query[:4])


def test_a_bad_body_stores_nothing(logic):
    good = {"programID": logic.get("programs")[0]["id"], **resource("PRICE", 1, start=clock.now())}
    spoiled = [
        {"programID": "none"},
        {"eventName": "\0"},
        {"eventName": "\ud800"},
        {"priority": "1"},
        {"duration": "soon"},
        {"intervalPeriod": {"start": "9999-12-31T23:59:00Z", "duration": "P9999Y"}},
        {"intervalPeriod": None},
        {"intervals": resource("PRICE", float("nan"))["intervals"]},
    ]
    for body in ("", "[]", "{", "[" * 9999, *(json.dumps(good | each) for each in spoiled)):
        answer = logic.call("post", "events", body, content_type="application/json")
        assert answer.status_code == 400, body
    assert not Document.objects.exists()
    assert logic.call("get", "events/").json()["status"] == 404
    assert logic.get("notifiers") == {"WEBHOOK": True}
