"""Every protocol answers a spoiled message, or refuses it in its own words."""

import json
import logging
from contextlib import contextmanager
from functools import partial
from uuid import uuid4

import numpy as np
import pytest
import shapeshifter_uftp as uftp
from django.db import transaction
from rest_framework.test import APIClient

from aggregator.models import Peer
from aggregator.protocols.openadr.models import Link as VtnLink
from aggregator.protocols.openadr.notices import take_in
from aggregator.protocols.peers.border import renew_token
from aggregator.protocols.uftp.models import Message as UftpMessage
from benchmarks.interop.uftp_dso import flex_order, flex_settlement
from dvn.negotiation.messages import Message as Negotiation
from feids.models.roles import Role
from feids.protocols.mappings.rules import read_rules
from feids.protocols.mappings.translation import translate
from feids.protocols.mqtt.inbound import receive_all
from feids.protocols.mqtt.models import Link
from feids.protocols.rest.rate_limit import rate_limit
from site_agent import afm
from site_agent.community import wire
from site_agent.community.messages import Message, MessageKind, Referral
from site_agent.community.peer import WIDTH
from site_agent.community.signing import Refused
from tests.aggregator.protocols.uftp.dso import Dso
from tests.feids.protocols.mappings import test_mapped_readings as vendor
from tests.feids.protocols.mqtt.test_messages import FORECAST, LOAD, SCHEDULE
from tests.fuzzing.mutations import fuzz
from tests.nodes import enrolled
from tests.openadr import VTN_2, VTN_3, Client3, Ven2, data_point, resource
from tests.scene import REQUESTS
from tests.site_agent.community.test_wire import BEACON, Platform
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import HOUR, MINUTE, QUARTER_HOUR, iso


@pytest.fixture
def site(scene, monkeypatch):
    monkeypatch.setattr(rate_limit, "charge", lambda *_: None)
    return scene.add_site("a", history_days=0, nominated_kw=100)


@contextmanager
def undone():
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


def posting(client, path, media_type="application/json"):
    @undone()
    def post(content):
        answer = client.generic("POST", path, content, media_type)
        assert answer.status_code < 500
        if answer.status_code >= 400:
            raise InputError(answer.content)
        return answer

    return post


def test_uftp(scene, site):
    dso = Dso(scene)
    order = flex_order(offer := dso.offer(), "order-1")
    messages = [
        dso.request(first_isps=(70,)),
        order,
        flex_settlement(order, 100_000),
        uftp.FlexOfferResponse(
            flex_offer_message_id=offer.message_id, conversation_id=offer.conversation_id
        ),
    ]
    post = posting(APIClient(), "/shapeshifter/api/v3/message", "text/xml")
    samples = [dso.xml(message) for message in messages]
    fuzz(lambda content: post(dso.envelope(content)), samples, 120)
    fuzz(post, [dso.envelope(samples[0])], 40)
    dso.send(order)
    assert UftpMessage.objects.filter(kind="FlexOrderResponse").exists()
    fuzz(lambda content: post(dso.envelope(content)), samples[2:3], 30)


def test_openadr_2(scene, site):
    ven, start = Ven2(site), clock.now() - HOUR
    scene.request(-20)

    def post(service, content):
        answer = posting(APIClient(headers=ven.headers), f"{VTN_2}/{service}", "text/xml")(content)
        if b"responseCode>4" in answer.content:
            raise InputError(answer.content)

    for service, send in [
        ("EiRegisterParty", ven.register),
        ("EiReport", lambda: ven.offer(data_point(unit="REAL_ENERGY"))),
        ("EiReport", lambda: ven.report((start, None, 5), (start + QUARTER_HOUR, MINUTE, 7))),
        ("EiEvent", lambda: ven.answer(ven.events())),
        ("EiOpt", lambda: ven.opt("o", "optOut", scene.window)),
        ("OadrPoll", ven.poll),
    ]:
        with undone():
            send()
        fuzz(partial(post, service), [ven.body], 30)
        send()


def test_openadr_3(scene, site):
    ven, logic = Client3(site), Client3(scene.portfolio, "operator")
    usage = resource("USAGE", 1.5, [2, 3], start=clock.now() - HOUR)
    report = {
        "eventID": ven.get("events")[0]["id"],
        "clientName": "VEN",
        "resources": [usage],
        "payloadDescriptors": [{"payloadType": "USAGE", "units": "KWH"}],
    }
    fuzz(posting(ven.http, f"{VTN_3}/reports"), [json.dumps(report)], 80)
    fuzz(posting(ven.http, f"{VTN_3}/vens"), ['{"venName": "v", "attributes": []}'], 15)
    prices = resource("PRICE", 0.1, 0.2, start=clock.now())
    event = {"programID": logic.get("programs")[0]["id"], "targets": ["homes"], **prices}
    fuzz(posting(logic.http, f"{VTN_3}/events"), [json.dumps(event)], 50)


def test_the_events_of_a_dsos_vtn(scene, site):
    link = VtnLink.objects.create(dso=scene.dso, url="https://localhost:1", ven_name="v")
    steps = resource("DISPATCH_SETPOINT_RELATIVE", -40, -20, start=scene.window.start)
    event = {"programID": "p", "eventName": "e", "targets": ["line-1"], "duration": "PT1H", **steps}
    event["reportDescriptors"] = [{"payloadType": "DEMAND"}]

    @undone()
    def take(content):
        try:
            sent = dict(json.loads(content))
        except (ValueError, TypeError):
            return
        take_in(link, "e1", sent)
        if refusal := "".join(link.notices.values_list("refusal", flat=True)):
            raise InputError(refusal)

    fuzz(take, [json.dumps(event)], 80)


def test_requests_and_readings(scene, site):
    body = scene.body(None, profile_kw=[-20, -50])
    fuzz(posting(scene.dso_api, REQUESTS), [json.dumps(body)], 40)
    reading = {"site": "a", "start": iso(clock.now() - HOUR), "minutes": 15, "power_kw": 2.5}
    post = posting(scene.api(Role.GATEWAY, site), "/api/v1/readings/")
    fuzz(post, [json.dumps([reading | {"quality": "estimated", "stored_kwh": 1}])], 40)


MAPPINGS = [
    (vendor.RULES, vendor.payload(("a", 1234), ("a", ""))),
    (
        """{"format": "json", "rows": "meters/log", "site": {"path": "../ean"}, "missing": ["-9"],
            "time": {"path": "0", "format": "unix_ms", "marks": "end"},
            "length": {"path": "../step", "unit": "iso"},
            "power_kw": {"path": "1", "minus": "2", "unit": "Wh", "factor": 2}}""",
        '{"meters": [{"ean": "a", "step": "PT15M", "log": [[1907492400000, 500, 125]]}]}',
    ),
    (
        """{"format": "xml", "rows": "Log/At", "minutes": 5, "decimal": ",",
            "time": {"path": "@time", "format": "%d.%m.%Y %H:%M", "zone": "Europe/Berlin"},
            "power_kw": {"path": "V[@obis=1/7]", "unit": "kW"}}""",
        '<Log><At time="12.06.2030 13:00"><V obis="1/7">2,5</V></At></Log>',
    ),
]


@pytest.mark.parametrize(("rules", "payload"), MAPPINGS, ids=range(len(MAPPINGS)))
def test_vendors_mappings_and_payloads(scene, site, rules, payload):
    scene.portfolio.mappings.create(name="acme", rules=rules)
    fuzz(posting(scene.api(Role.GATEWAY, site), vendor.ROUTE, "text/xml"), [payload], 30)
    fuzz(lambda content: translate(read_rules(rules), content), [payload], 150)
    fuzz(lambda text: translate(read_rules(text.decode(errors="replace")), payload), [rules], 150)


@pytest.mark.parametrize(
    ("ending", "sample"),
    [
        ("ele/load", LOAD),
        ("dh/load", LOAD),
        ("ele/flexibility", FORECAST),
        ("a/schedule", SCHEDULE),
    ],
    ids=range(4),
)
def test_mqtt_payloads(site, caplog, ending, sample):
    topic = f"afm/{enrolled(site).id}/{ending}"

    @undone()
    def receive(content):
        caplog.clear()
        receive_all([(topic, content)])
        # The bridge outlives any fault of its own, and only logs it.
        for record in caplog.records:
            if record.levelno >= logging.ERROR:
                raise RuntimeError(repr(record.exc_info[1])).with_traceback(record.exc_info[2])
        if reason := Link.objects.get().last_bad_reason:
            raise InputError(reason)

    fuzz(receive, [sample], 30)
    fuzz(lambda content: afm.decode(topic, content), [sample], 200)


def test_negotiation_messages(scene):
    peer = Peer(point=scene.point, name="p", max_kw=30, asking_price_per_mwh=90)
    api = APIClient(headers={"Authorization": f"Bearer {renew_token(peer)}"})
    peer.save()
    now = int(clock.now().timestamp())
    demand = {"ID": "1", "type": 5, "sender": "X", "sent": now, "TTL": 3, "hops": 1, "power": 5}
    demand |= {"isResponse": False, "validFrom": now + 9, "answerUntil": now, "topic": str(uuid4())}
    accepted = {"type": 7, "isResponse": True, "replyTo": "0", "received": now, "cost": 1.5}
    samples = [demand, demand | accepted | {"acceptedOffers": ["a"]}]
    fuzz(posting(api, "/api/v1/negotiation/"), map(json.dumps, samples), 100)


def test_half_a_character_is_a_clear_error():
    with pytest.raises(InputError, match="Give a zone"):
        read_rules(MAPPINGS[2][0].replace("Europe/Berlin", "\\ud800"))
    with pytest.raises(InputError, match="unicode"):
        Negotiation.from_json({"isResponse": False, "sen\ud800der": "X"})


def test_gossip():
    platform, referrals = Platform(), (Referral("b", 1),)
    messages = [
        Message(MessageKind.PULL, BEACON, 1, (np.ones(WIDTH), np.zeros(WIDTH)), referrals),
        Message(MessageKind.PART, BEACON, 1, (), referrals),
        Message(MessageKind.CAP, BEACON, 1, cap=platform.cap()),
    ]
    samples = [wire.encode(message, {"b": ("127.0.0.1", 1)}) for message in messages]
    fuzz(lambda content: wire.decode(content, platform.open), samples, 600, Refused)
