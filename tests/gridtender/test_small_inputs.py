"""Input that costs its sender little and us much is refused, in bounded memory and time."""

import asyncio
import io
import json
from datetime import UTC, datetime
from zipfile import ZIP_DEFLATED, ZipFile

import pytest
from asgiref.sync import async_to_sync
from django.core.management import call_command
from django.db import OperationalError, connections
from django.test import Client
from django.urls import reverse

from aggregator.models import Event
from aggregator.protocols.uftp import wire as uftp_wire
from aggregator.register.bulk.importing import import_portfolio
from feids.access.changes import COMMAND_LINE
from feids.access.tokens import issue_machine_token, issue_token
from feids.models import Reading, Upload
from feids.models.roles import Role
from feids.protocols.mqtt.inbound import receive_all
from feids.protocols.mqtt.models import Link
from feids.protocols.openadr.v2 import wire as openadr_wire
from feids.readings.partitions import existing_months
from grid.readers import read_network
from gridtender.http import admission
from tests.caps import capped
from tests.feids.protocols.mappings import test_mapped_readings as vendor
from tests.nodes import bearer, enrolled
from tests.openadr import VTN_2, Client3, Ven2, code_of, data_point, resource
from tests.scene import REQUESTS, Scene, fields_named
from timeseries.errors import InputError
from timeseries.intervals import DAY, HOUR, QUARTER_HOUR, iso
from timeseries.tables import read_table, write_table

MIB = 2**20
READINGS = "/api/v1/readings/"
CSRF = "a" * 32
MONTHS = [datetime(2000 + n // 12, 1 + n % 12, 15, tzinfo=UTC) for n in range(360)]


# Uploads


@pytest.fixture
def served(transactional_db, time, monkeypatch):
    # Each request has a thread of its own, whose connection must not outlive it.
    monkeypatch.setitem(connections.settings["default"], "CONN_MAX_AGE", 0)
    return Scene(time)


def post(path, parts, headers, *, is_chunked=False):
    """Through the whole application. Returns the answer's status and headers."""
    from gridtender.asgi import application

    size = (
        {"transfer-encoding": "chunked"} if is_chunked else {"content-length": sum(map(len, parts))}
    )
    sent = [
        (k.encode(), str(v).encode()) for k, v in {"host": "localhost", **size, **headers}.items()
    ]
    scope = {"type": "http", "method": "POST", "path": path, "query_string": b"", "headers": sent}
    waiting, answers = list(parts), []

    async def receive():
        # A stranger's client stalls, so an answer shows that none of the body was awaited.
        if not waiting or headers.get("stalls"):
            await asyncio.Event().wait()
        return {"type": "http.request", "body": waiting.pop(0), "more_body": bool(waiting)}

    async def send(message):
        answers.append(message)

    async def exchange():
        await asyncio.wait_for(application(scope, receive, send), 60)

    async_to_sync(exchange)()
    return answers[0]["status"], {k.lower(): v for k, v in answers[0]["headers"]}


def cookie_of(browser):
    return {"cookie": f"csrftoken={CSRF}; {browser.cookies.output([], '')}", "x-csrftoken": CSRF}


@pytest.mark.parametrize("is_chunked", [False, True])
def test_a_strangers_large_body_is_refused_before_any_of_it_is_read(served, is_chunked):
    def refusal(path, mib, **headers):
        with capped(more_mib=256):
            return post(path, [bytes(MIB)] * mib, {"stalls": 1, **headers}, is_chunked=is_chunked)

    viewer = cookie_of(served.browser(Role.VIEWER))
    for path, mib in [("/imports/", 256), ("/networks/import/", 40)]:
        status, headers = refusal(path, mib)
        assert (status, headers[b"location"]) == (302, f"/login/?next={path}".encode())
        assert refusal(path, mib, **viewer)[0] == 403
    for path in (READINGS, f"{VTN_2}/EiReport"):
        assert refusal(path, 3)[0] == refusal(path, 3, authorization="Bearer gt_guess")[0] == 401


def test_a_known_callers_large_body_is_taken(served, monkeypatch):
    served.add_site("a", history_days=0)
    fields = {"portfolio": served.portfolio.pk, "kind": "readings"}
    head = "".join(
        f'--b\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n{value}\r\n'
        for name, value in fields.items()
    )
    head += '--b\r\nContent-Disposition: form-data; name="files"; filename="a.csv"\r\n\r\n'
    form = [head.encode(), *[b"1" * MIB] * 3, b"\r\n--b--\r\n"]
    admin = cookie_of(served.browser(Role.ADMIN))
    post("/imports/", form, {"content-type": "multipart/form-data; boundary=b", **admin})
    assert Upload.objects.get().size == 3 * MIB

    token = issue_machine_token(Role.GATEWAY, served.portfolio, name="fleet")
    reading = {"start": "2030-06-12T11:00:00Z", "minutes": 15, "power_kw": 3}
    padded = [json.dumps(reading).encode(), b" " * 3 * MIB]
    headers = {"content-type": "application/json", "authorization": f"Bearer {token}"}
    assert post(READINGS, padded, headers)[0] == 200

    def away(*args, **kwargs):
        raise OperationalError

    monkeypatch.setattr(admission, "identify", away)
    status, answer = post(READINGS, padded, headers)
    assert (status, answer[b"retry-after"]) == (503, b"5")


# Readings in many months


def by_rest(scene, site, starts):
    rows = [{"start": iso(start), "minutes": 15, "power_kw": 1} for start in starts]
    return scene.api(Role.GATEWAY, site).post(READINGS, rows).text


def by_mapping(scene, site, starts):
    scene.portfolio.mappings.create(name="acme", rules=vendor.RULES)
    rows = "".join(f'<value ean="ean-a" at="{iso(start)}">1</value>' for start in starts)
    api = scene.api(Role.GATEWAY, site)
    return api.post(vendor.ROUTE, f"<log>{rows}</log>", content_type="text/xml").text


def by_mqtt(scene, site, starts):
    data = [{"timestamp": iso(start), "load": 1} for start in starts]
    load = json.dumps({"sentAt": iso(starts[-1]), "freq": 15, "data": data}).encode()
    receive_all([(f"afm/{enrolled(site).id}/ele/load", load)])
    return Link.objects.get().last_bad_reason


def by_openadr_2(scene, site, starts):
    ven = Ven2(site)
    ven.register()
    ven.offer(data_point(unit="REAL_ENERGY", kind="usage", seconds=(900, 900)))
    assert code_of(ven.report(*((start, QUARTER_HOUR, 1) for start in starts))) == 454
    return ven.http.text


def by_openadr_3(scene, site, starts):
    ven, meter = Client3(site), resource("USAGE", *[1] * len(starts))
    for interval, start in zip(meter["intervals"], starts, strict=True):
        interval["intervalPeriod"] = {"start": iso(start), "duration": "PT15M"}
    return ven.report(ven.get("events")[0], meter).text


@pytest.mark.parametrize("send", [by_rest, by_mapping, by_mqtt, by_openadr_2, by_openadr_3])
def test_a_reading_in_each_of_360_months_is_refused(scene, send):
    site, before = scene.add_site("a", history_days=0), existing_months()
    with capped():
        assert "months are allowed. Check the dates" in send(scene, site, MONTHS)
    assert (existing_months(), Reading.objects.count()) == (before, 0)


def test_nor_do_they_get_in_one_by_one_or_shut_out_recent_readings(scene):
    site, before = scene.add_site("a", history_days=0), existing_months()
    answers = [by_rest(scene, site, [start]) for start in MONTHS[:30]]
    assert ('"new":1' in answers[0], "Check the dates" in answers[-1]) == (True, True)
    assert len(existing_months() - before) <= 24
    assert '"new":12' in by_rest(
        scene, site, [scene.window.start - n * 31 * DAY for n in range(1, 13)]
    )


def import_file(folder, starts):
    (path := folder / "a.csv").write_text("start,kW\n" + "".join(f"{iso(at)},1\n" for at in starts))
    output = io.StringIO()
    try:
        call_command("import_readings", path, "--interval-minutes=60", stdout=output)
    except InputError:
        assert not Reading.objects.exists()
    return output.getvalue()


def test_a_file_of_scattered_readings_is_refused_and_years_of_history_are_not(scene, tmp_path):
    site = scene.add_site("a", history_days=0)
    # The reader's libraries reserve memory when they are first used.
    assert "1 new" in import_file(tmp_path, [scene.window.start - DAY])
    Reading.objects.all().delete()
    before = existing_months()
    with capped():
        assert "in each of 347 months, from 2000-01 to 2028-11" in import_file(
            tmp_path, MONTHS[:347]
        )
    assert existing_months() == before
    five_years = [MONTHS[240] + n * HOUR for n in range(5 * 8760)]
    assert "43,800 new" in import_file(tmp_path, five_years)
    # A gateway that sends its history a day at a time, at the turn of 26 months.
    for month in MONTHS[:26]:
        for day in (month, month + DAY):
            assert '"new":96' in by_rest(scene, site, [day + n * QUARTER_HOUR for n in range(96)])


# Crowded XML and workbooks

ATTRIBUTES = "".join(f' a{n}="1"' for n in range(250_000))


@pytest.mark.parametrize(
    "body",
    [
        f"<SignedMessage{ATTRIBUTES}/>",
        f"<SignedMessage>{'<a/>' * 10**6}</SignedMessage>",
        "<a>" * 10**6,
        "<" * 4 * 10**6,
    ],
    ids=["attributes", "children", "depth", "brackets"],
)
def test_an_anonymous_uftp_message_is_refused_cheaply(db, body):
    Client().post("/shapeshifter/api/v3/message", "<a/>", "text/xml")
    with capped(more_mib=64, seconds=5):
        answer = Client().post("/shapeshifter/api/v3/message", body, "text/xml")
    assert answer.status_code == 400
    assert "attributes" in answer.text


def crowded(part, marker, filling):
    write_table(plain := io.BytesIO(), ["site"], [["a"]], format="xlsx")
    with ZipFile(plain) as old, ZipFile(file := io.BytesIO(), "w", ZIP_DEFLATED) as new:
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, content.replace(marker, filling + marker, part in name))
    return file.getvalue()


@pytest.mark.parametrize(
    ("part", "marker", "filling", "said"),
    [
        ("sheet1", b"</row>", b"<c/>" * 10**6, "limit of 20,000 columns"),
        (
            "sheet1",
            b"</worksheet>",
            b"<row>%s</row>" % (b"<c/>" * 10**6),
            "limit of 20,000 columns",
        ),
        ("sheet1", b"</worksheet>", b"<x/>" * 10**6, "limit of 300,000 styles"),
        ("styles", b"</cellXfs>", b"<xf/>" * 10**6, "limit of 300,000 styles"),
    ],
    ids=["cells", "stray row", "other elements", "styles"],
)
def test_a_crowded_workbook_is_refused_as_a_table_and_as_a_network(part, marker, filling, said):
    content = crowded(part, marker, filling)
    with capped(more_mib=64):
        with pytest.raises(InputError, match=said):
            read_table(io.BytesIO(content))
        with pytest.raises(InputError, match=said):
            read_network(content, "network.xlsx")


# Characters that XML cannot carry


@pytest.mark.parametrize("character", ["\uffff", "\ufffe", "\x0b"])
def test_a_reference_that_xml_cannot_carry_is_refused(scene, character):
    reference, named = f"a{character}b", f"U+{ord(character):04X}"
    answer = scene.dso_api.post(REQUESTS, scene.body(reference=reference))
    assert (answer.status_code, fields_named(answer)) == (400, ["reference"])
    operator = scene.browser(Role.OPERATOR)
    for page in map(reverse, ("request-entry", "sale", "node-dispatch")):
        errors = operator.post(page, {"reference": reference}).context["form"].errors
        assert named in errors["reference"][0]
    admin = bearer(issue_token(scene.user(Role.ADMIN), Role.ADMIN, "test"))
    customer = {"portfolio": scene.portfolio.pk, "reference": reference, "name": "Name"}
    assert fields_named(admin.post("/api/v1/customers/", customer)) == ["reference"]
    file = io.BytesIO(f"customer,customer_name,site\nc,Näme,{reference}\n".encode())
    assert named in str(import_portfolio(scene.portfolio, file, COMMAND_LINE).errors[0])
    assert (Event.objects.count(), scene.portfolio.customers.count()) == (0, 0)


def test_one_that_is_stored_already_breaks_no_output(scene):
    scene.add_site("a", history_days=0)
    Event.objects.filter(pk=scene.request(-10).pk).update(reference="a\uffffb")
    export = scene.browser(Role.VIEWER).get("/events/?export=xlsx").getvalue()
    assert "ab" in read_table(io.BytesIO(export), required=["Reference"]).text("Reference")
    assert 'Reason="ab"' in uftp_wire.write(uftp_wire.Part("Response", {"Reason": "a\uffffb"}))
    refusal = openadr_wire.oadr.oadrResponse(openadr_wire.response(description="a\uffffb"))
    assert b">ab<" in openadr_wire.write_message(refusal)
