"""Every way in gives the same readings the same quality."""

import io
import json

import numpy as np
import pytest
from django.core.management import call_command
from django.db import connection, transaction

from feids.access.tokens import issue_machine_token
from feids.directory.headers import Shown
from feids.models.roles import Role
from feids.protocols.mappings.models import PayloadMapping
from feids.protocols.mqtt.inbound import receive_all
from feids.protocols.rest.routine import Call, store_single_readings
from tests.nodes import enrolled
from tests.openadr import Client3, Ven2, code_of, data_point, resource
from tests.scene import fields_named
from timeseries import clock
from timeseries.intervals import HOUR, QUARTER_HOUR, iso
from timeseries.quality import Quality

SENT = [
    (40.0, "measured"),
    (41.0, "estimated"),
    (42.0, "suspect"),
    (0.0, "missing"),
    (16777.215, "measured"),
    (43.0, "measured"),
]


@pytest.fixture
def site(scene):
    return scene.add_site("a", history_days=0)


def at(quarter):
    return clock.now() - 12 * HOUR + quarter * QUARTER_HOUR


def stored(site):
    return [
        ((row.start - at(0)) // QUARTER_HOUR, round(row.power_kw, 3), Quality(row.quality).name)
        for row in site.readings.order_by("start")
    ]


def rows():
    return [
        {"start": iso(at(n)), "minutes": 15, "power_kw": power_kw, "quality": quality}
        for n, (power_kw, quality) in enumerate(SENT)
    ]


def by_rest(scene, site, _):
    assert scene.api(Role.GATEWAY, site).post("/api/v1/readings/", rows()).status_code == 200


def by_the_quick_path(scene, site, _):
    token, now = issue_machine_token(Role.GATEWAY, site, name="test"), clock.now()
    for row, end in [(row, at(n + 1)) for n, row in enumerate(rows())]:
        scene.time.set(end)
        [answer] = store_single_readings([Call(Shown(token), json.dumps(row).encode())])
        assert bool(answer) == (row["quality"] != "missing")
    scene.time.set(now)


def mapping_for(scene, **quality):
    rules = {
        "format": "json",
        "rows": "data",
        "time": {"path": "start"},
        "minutes": 15,
        "power_kw": {"path": "power_kw", "unit": "kW"},
        "quality": {"path": "quality", **quality},
    }
    PayloadMapping.objects.create(portfolio=scene.portfolio, name="acme", rules=json.dumps(rules))
    return "/api/v1/mapped-readings/acme/"


def by_a_mapping(scene, site, _):
    route = mapping_for(scene, measured=["me"], estimated=["es"], suspect=["su"], missing=["mi"])
    data = [row | {"quality": row["quality"][:2]} for row in rows()]
    assert scene.api(Role.GATEWAY, site).post(route, {"data": data}).data["skipped"] == 1


def by_mqtt(scene, site, _):
    data = [
        {"timestamp": r["start"], "load": r["power_kw"], "quality": r["quality"]} for r in rows()
    ]
    message = json.dumps({"sentAt": iso(clock.now()), "freq": 15, "data": data})
    receive_all([(f"afm/{enrolled(site).id}/ele/load", message.encode())])


def by_file(scene, site, folder):
    lines = ["start,minutes,kW,quality", *(",".join(map(str, row.values())) for row in rows())]
    (folder / "a.csv").write_text("\n".join(lines))
    call_command("import_readings", folder, stdout=io.StringIO())


def by_openadr_2(scene, site, _):
    words = {
        "measured": "Quality Good - Non Specific",
        "estimated": "Quality Good - Local Override",
        "suspect": "Quality Uncertain - Sensor Not Accurate",
        "missing": "No New Value - Previous Value Used",
    }
    (ven := Ven2(site)).register()
    ven.offer(data_point())
    for n, (power_kw, quality) in enumerate(SENT):
        assert code_of(ven.report((at(n), QUARTER_HOUR, power_kw), quality=words[quality])) == 200


def by_openadr_3(scene, site, _):
    words = {"measured": "OK", "estimated": "ESTIMATED", "suspect": "BAD", "missing": "MISSING"}
    demand = resource("DEMAND", *(power_kw for power_kw, _ in SENT), start=at(0))
    for slot, (_, quality) in zip(demand["intervals"], SENT, strict=True):
        slot["payloads"].append({"type": "DATA_QUALITY", "values": [words[quality]]})
    ven = Client3(site)
    assert ven.report(ven.get("events")[0], demand).status_code == 201


@pytest.mark.parametrize(
    "send", [by_rest, by_the_quick_path, by_a_mapping, by_mqtt, by_file, by_openadr_2, by_openadr_3]
)
def test_the_senders_flags_are_taken_and_an_error_code_is_suspect(scene, site, tmp_path, send):
    send(scene, site, tmp_path)
    assert stored(site) == [
        (0, 40, "MEASURED"),
        (1, 41, "ESTIMATED"),
        (2, 42, "SUSPECT"),
        (4, 16777.215, "SUSPECT"),
        (5, 43, "MEASURED"),
    ]


def test_rest_shows_each_readings_quality_and_why_it_is_suspect(scene, site):
    by_rest(scene, site, None)
    api = scene.api(Role.GATEWAY, site)
    readings, flags = (api.get(f"/api/v1/readings/{r}").json()["results"] for r in ("", "flags/"))
    assert [each["quality"][:3] for each in readings] == ["mea", "est", "sus", "sus", "mea"]
    assert [(flag["kind"], flag["reason"], flag["power_kw"]) for flag in flags] == [
        ("suspect", "impossible", 16777.215),
        ("gap", "", None),
        ("suspect", "meter", 42),
    ]


@pytest.mark.parametrize("quality", ["good", "", 1, True, ["measured"]])
def test_a_quality_that_is_not_known_refuses_the_batch(scene, site, quality):
    api, body = scene.api(Role.GATEWAY, site), [rows()[0], rows()[1] | {"quality": quality}]
    assert fields_named(api.post("/api/v1/readings/", body)) == ["[1].quality"]
    assert stored(site) == []


def test_a_missing_reading_needs_no_power_and_a_vendors_flag_must_be_listed(scene, site):
    api = scene.api(Role.GATEWAY, site)
    assert api.post("/api/v1/readings/", rows()[3] | {"power_kw": None}).status_code == 200
    answer = api.post(mapping_for(scene), {"data": [rows()[0] | {"quality": "Z9"}]})
    assert (answer.status_code, "'Z9'" in answer.text, stored(site)) == (400, True, [])


def test_a_ven_that_says_it_estimates_proves_nothing(site):
    (ven := Ven2(site)).register()
    point = data_point()
    point.reading_type = "Estimated"
    ven.offer(point)
    ven.report((at(0), QUARTER_HOUR, 5))
    descriptors = [{"payloadType": "DEMAND", "readingType": "ESTIMATED"}]
    client, demand = Client3(site), resource("DEMAND", 6, start=at(1))
    client.report(client.get("events")[0], demand, payloadDescriptors=descriptors)
    assert stored(site) == [(0, 5, "ESTIMATED"), (1, 6, "ESTIMATED")]


def register_of(site):
    (ven := Ven2(site)).register()
    ven.offer(data_point(unit="REAL_ENERGY"))
    return ven


def test_a_register_that_reads_zero_once_leaves_two_intervals_missing(site):
    ven = register_of(site)
    for n, kwh in enumerate([5010, 5020, 0, 5040, 5050]):
        assert code_of(ven.report((at(n), None, kwh))) == 200
    assert stored(site) == [(0, 40, "MEASURED"), (3, 40, "MEASURED")]


def test_a_register_is_followed_across_an_upgrade(site):
    ven = register_of(site)
    with connection.cursor() as cursor:
        cursor.execute("SET CONSTRAINTS ALL IMMEDIATE")
        call_command("migrate", "openadr2", "0001", verbosity=0)
        cursor.execute("UPDATE openadr2_meter SET register_at = %s, register_kwh = 70", [at(0)])
    call_command("migrate", verbosity=0)
    ven.report((at(1), None, 72))
    assert stored(site) == [(0, 8, "MEASURED")]


@pytest.mark.parametrize("seed", range(4))
def test_a_register_proves_the_same_in_a_file_and_in_reports_of_any_size(site, tmp_path, seed):
    random = np.random.default_rng(seed)
    used_kwh = random.uniform(9, 11, 44).round(2)
    used_kwh[36:40] = 0  # A real shed.
    totals = 5000 + np.append(0, used_kwh.cumsum()).round(2)
    totals[5:7] = 0
    totals[12:15] = random.choice([16777.215, 21474836.47, 5400])
    totals[24:28] = totals[23]
    sound = sorted({*range(44)} - {4, 5, 6, 11, 12, 13, 14, *range(23, 28)})
    expected = [(n, round(4 * used_kwh[n], 3), "MEASURED") for n in sound]

    with transaction.atomic():
        lines = (f"{iso(at(n))},{kwh}" for n, kwh in enumerate(totals))
        (tmp_path / "a.csv").write_text("\n".join(["time,meter reading kWh", *lines]))
        call_command("import_readings", tmp_path, stdout=io.StringIO())
        assert [row for row in stored(site) if row[2] != "SUSPECT"] == expected
        transaction.set_rollback(True)
    ven = register_of(site)
    for report in np.array_split(np.arange(45), [45, 20, 9, 1][seed]):
        assert code_of(ven.report(*((at(int(n)), None, float(totals[n])) for n in report))) == 200
    assert [row for row in stored(site) if row[2] != "SUSPECT"] == expected
