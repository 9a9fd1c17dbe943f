import pytest
from django.db import transaction

from aggregator.events.requests import cancel_request
from aggregator.register.erasure import erase_customer
from feids.access.changes import COMMAND_LINE
from feids.models import Setpoint
from feids.models.asset_meter import AssetReading
from feids.protocols.openadr.v2.models import OptSchedule, Ven
from feids.protocols.openadr.v3.models import Contact, Document
from feids.setpoints.distribution import distribute_setpoints
from tests.openadr import Ven2, readings_of, resource
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, iso


@pytest.fixture
def start(scene, site):
    start = clock.now()
    scene.time.advance(HOUR)
    return start


@pytest.fixture
def metering(ven):
    return ven.get("events")[0]


def in_units(payload_type, units, **fields):
    return {"payloadDescriptors": [{"payloadType": payload_type, "units": units, **fields}]}


def test_a_setpoint_is_an_event_until_it_is_cancelled(scene, ven):
    request = scene.request(None, profile_kw=[-20, -50])
    [event] = ven.dispatches()
    assert event["intervals"][1] == {
        "id": 1,
        "intervalPeriod": {"start": iso(request.start + 15 * MINUTE), "duration": "PT15M"},
        "payloads": [
            {"type": "DISPATCH_SETPOINT_RELATIVE", "values": [-50]},
            {"type": "SIMPLE", "values": [3]},
        ],
    }
    assert Setpoint.objects.get().fetched_at
    scene.time.advance(MINUTE)
    with transaction.atomic():
        distribute_setpoints([], [Setpoint.objects.get()])
    assert ven.dispatches() == [{**event, "modificationDateTime": iso(clock.now())}]
    cancel_request(request.pk)
    assert (ven.dispatches(), ven.call("get", f"events/{event['id']}").status_code) == ([], 404)
    assert ven.report(event, resource("DEMAND", 1, start=clock.now())).status_code == 201


def test_intervals_follow_each_other_and_values_share_theirs(site, ven, metering, start):
    usage = resource("USAGE", 5000, [1000, 2000, 3000], start=start)
    assert ven.report(metering, usage, **in_units("USAGE", "WH")).status_code == 201
    assert readings_of(site, start) == [(0, 15, 20), (15, 5, 12), (20, 5, 24), (25, 5, 36)]


def test_a_report_with_no_times_takes_the_events(scene, site, ven):
    request = scene.request(-30)
    [event] = ven.dispatches()
    scene.time.set(request.end)
    ven.report(event, resource("DEMAND", 70, 71), resource("OPERATING_STATE", "IDLE_OPTED_OUT"))
    assert readings_of(site, request.start) == [(0, 15, 70), (15, 15, 71)]


def test_a_replay_is_refused_and_a_replacement_corrects(site, ven, metering, start):
    first = ven.report(metering, wrong := resource("DEMAND", 1, start=start)).json()
    ven.report(metering, resource("DEMAND", 2, start=start))
    assert ven.report(metering, wrong).status_code == 409
    assert readings_of(site, start) == [(0, 15, 2)]
    ven.call(
        "put", f"reports/{first['id']}", first | {"resources": [resource("DEMAND", 3, start=start)]}
    )
    assert readings_of(site, start) == [(0, 15, 3)]
    assert len(ven.get("reports", eventID=metering["id"], programID=metering["programID"])) == 2


def test_only_the_meters_measurements_become_readings(site, ven, metering, start):
    boiler = resource("DEMAND", 3, start=start, name="boiler")
    ven.report(metering, boiler, **in_units("DEMAND", "KW", readingType="FORECAST"))
    assert ven.report(metering, boiler, resource("DEMAND", 9, start=start)).status_code == 400
    assert readings_of(site, start) == []
    ven.report(metering, boiler, resource("DEMAND", 9, start=start, name="ean-a"))
    assert readings_of(site, start) == [(0, 15, 9)]


def test_a_resource_that_is_named_as_an_asset_gives_that_assets_readings(
    site, ven, metering, start
):
    site.assets.create(reference="boiler", kind="boiler", rated_kw=3)
    boiler = resource("USAGE", 0.5, start=start, name="boiler")
    assert ven.report(metering, boiler, resource("DEMAND", 9, start=start)).status_code == 201
    assert readings_of(site, start) == [(0, 15, 9)]
    assert [*AssetReading.objects.values_list("meter__asset__reference", "power_kw")] == [
        ("boiler", 2)
    ]


def test_a_report_with_a_fault_changes_nothing(scene, site, ven, start):
    scene.request(-30)
    [event], out = ven.dispatches(), resource("OPT", "OPT_OUT")
    for faulty, fields in [
        (resource("DEMAND", 1, "2", start=start), {}),
        (resource("DEMAND", 1, True, start=start), {}),
        (resource("DEMAND", 1, start=start), in_units("DEMAND", "KVA")),
        (resource("DEMAND", 1, start=start, duration="PT0S"), {}),
        (resource("DEMAND", 1, start=start, duration="P9999Y"), {}),
        (resource("DEMAND", *[1] * 9, start=start), {}),
        (resource("DEMAND", 1, 2, 3), {}),
        (resource("OPT", "maybe"), {}),
    ]:
        assert ven.report(event, out, faulty, **fields).status_code == 400
    assert (readings_of(site, start), Setpoint.objects.get().opt) == ([], "")
    assert not Document.objects.exists()


def test_opting_in_and_out(scene, ven):
    scene.request(-30)
    [event], out = ven.dispatches(), resource("OPERATING_STATE", "RUNNING_OPTED_OUT")
    ven.report(event, resource("OPT", "OPT_IN"))
    ven.report(event, out, resource("OPERATING_STATE", "RUNNING_CURTAILED", name="boiler"))
    assert Setpoint.objects.get().opt == "in"
    ven.report(event, out)
    assert ven.report(event, resource("OPT", "OPT_IN"), reportName="again").status_code == 409
    assert Setpoint.objects.get().opt == "out"


def test_erasing_a_customer_erases_its_vens(scene, site, ven, metering, start):
    ven.create("vens", venName="The Smiths")
    ven.report(metering, resource("DEMAND", 1, start=start))
    older = Ven2(site)
    older.register()
    older.opt("holiday", "optOut", scene.window)
    models = (Document, Contact, Ven, OptSchedule)
    assert [model.objects.count() for model in models] == [2, 1, 1, 1]
    erase_customer(site.customer, COMMAND_LINE)
    assert [model.objects.count() for model in models] == [0, 0, 0, 0]
