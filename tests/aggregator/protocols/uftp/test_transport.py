import random
from base64 import b64encode
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest
import shapeshifter_uftp as uftp
from django.db import transaction
from lxml import etree
from nacl.bindings import crypto_sign_keypair
from shapeshifter_uftp import transport

from aggregator.protocols.uftp import incoming, schema, wire
from aggregator.protocols.uftp.isps import Period
from aggregator.protocols.uftp.models import Link, Message
from benchmarks.interop.uftp_dso import flex_order, flex_settlement
from feids.models import Outgoing, SiteContract
from feids.models.roles import Role
from tests.running import empty_outbox
from tests.tls import https_server
from timeseries.errors import InputError
from timeseries.intervals import HOUR, MINUTE


@pytest.mark.parametrize(
    ("day", "count", "thirteenth"),
    [
        (date(2030, 3, 31), 92, datetime(2030, 3, 31, 2, tzinfo=UTC)),
        (date(2030, 6, 12), 96, datetime(2030, 6, 12, 1, tzinfo=UTC)),
        (date(2030, 10, 27), 100, datetime(2030, 10, 27, 1, tzinfo=UTC)),
    ],
)
def test_isps_count_elapsed_time_from_local_midnight(day, count, thirteenth):
    isps = Period(day, ZoneInfo("Europe/Amsterdam")).isps
    assert (len(isps), isps[12].start) == (count, thirteenth)


def test_the_hundredth_isp_of_the_long_day_can_be_traded(dso):
    dso.scene.time.set(datetime(2030, 10, 27, 12, tzinfo=UTC))
    SiteContract.objects.update(nominated_kw=100)
    offer = dso.offer(first_isps=[99])
    assert [isp.start for isp in offer.offer_options[0].isps] == [99, 100]
    assert dso.link.trades.get().event.end == datetime(2030, 10, 27, 23, tzinfo=UTC)


def test_what_is_malformed_or_unproven_is_refused_and_not_stored(dso):
    xml = dso.xml(dso.request())
    bomb = '<!DOCTYPE TestMessage [<!ENTITY a "b">]><TestMessage Version="&a;"/>'
    cases = [
        (400, xml),
        (400, "<SignedMessage"),
        (400, bomb),
        (400, dso.envelope(bomb)),
        (400, dso.envelope(bomb.encode("utf-16"))),
        (400, dso.envelope(xml).replace('Body="', 'Body="é')),
        (400, dso.envelope(xml.replace('MaxPower="-40000"', 'MaxPower="much"'))),
        (400, dso.envelope(xml.replace(" MessageID", " OtherID"))),
        (400, dso.envelope(xml.replace("FlexRequest", "FlexOffer"))),
        (400, dso.envelope(b"<TestMessage>\xff</TestMessage>")),
        (401, dso.envelope(xml, key=crypto_sign_keypair()[1])),
        (401, dso.envelope(xml, domain="stranger.example")),
        (401, dso.envelope(xml, role="CRO")),
        (401, '<SignedMessage SenderDomain="dso.example" SenderRole="DSO" Body=""/>'),
        (411, ""),
    ]
    assert [dso.post(body).status_code for _, body in cases] == [status for status, _ in cases]
    assert dso.post(dso.envelope(xml), "application/json").status_code == 400
    Link.objects.update(is_active=False)
    assert dso.post(dso.envelope(xml)).status_code == 401
    assert not Message.objects.exists()


@pytest.mark.parametrize("attribute", [' a{}="1"', "\na{} = '>'", ' xmlns:a{}="b"'])
def test_an_element_with_thousands_of_attributes_is_refused_before_it_is_parsed(attribute):
    crowded = "".join(map(attribute.format, range(200_000)))
    with pytest.raises(InputError, match="more than 64 attributes"):
        wire.read(f"<TestMessage{crowded}/>".encode(), schema.MESSAGES)


def test_a_flood_is_throttled(dso, monkeypatch):
    monkeypatch.setattr(incoming, "MAX_MESSAGES_A_MINUTE", 3)
    replayed = dso.envelope(dso.xml(dso.request()))
    assert [dso.post(replayed).status_code for _ in range(3)] == [200, 200, 429]
    dso.scene.time.advance(MINUTE)
    assert dso.post(replayed).status_code == 200


ODD_VALUES = ["", "0", "-1", "1.5", "0.001", "true", "x", "PT15M", "2030-02-30", "EUR", "9" * 15]


def mutants(dso, count):
    """Valid messages, each with one attribute or element dropped, added or changed."""
    order = flex_order(dso.offer(), "1")
    valid = [dso.xml(each) for each in (dso.request(), order, flex_settlement(order, 0))]
    chance = random.Random(8)
    for _ in range(count):
        root = etree.fromstring(chance.choice(valid).encode())
        root.set("MessageID", f"{chance.getrandbits(32):08x}{root.get('MessageID')[8:]}")
        element = chance.choice(
            [*root.iter("FlexRequest", "FlexOrder", "FlexOrderSettlement", "ISP")]
        )
        name = chance.choice(element.keys())
        match chance.randrange(6):
            case 0:
                del element.attrib[name]
            case 1:
                etree.SubElement(element, chance.choice(["ISP", "Other"]))
            case _:
                element.set(name, chance.choice(ODD_VALUES))
        yield root


def test_the_reader_takes_nothing_that_the_xsd_refuses(dso, xsd):
    verdicts = set()
    for mutant in mutants(dso, 1500):
        try:
            wire.read(etree.tostring(mutant), schema.MESSAGES)
        except InputError:
            verdicts.add(False)
        else:
            xsd.assertValid(mutant)
            verdicts.add(True)
    assert verdicts == {True, False}


def test_no_mutant_brings_a_server_error(dso):
    statuses = set()
    for mutant in mutants(dso, 50):
        with transaction.atomic():
            statuses.add(dso.post(dso.envelope(etree.tostring(mutant))).status_code)
            transaction.set_rollback(True)
    assert statuses == {200, 400}


@pytest.fixture
def endpoint(dso, tmp_path):
    with https_server(tmp_path) as server:
        Link.objects.update(endpoint=server.url, certificate=server.certificate, allow_private=True)
        yield server


def kinds_posted(dso, endpoint):
    sealed = [transport.from_xml(content).body for _, content in endpoint.raw]
    return [type(transport.unseal_message(body, dso.link.public_key)).__name__ for body in sealed]


@pytest.mark.parametrize("status", [404, 419, 429, 503])
def test_a_conversation_is_sent_again_and_in_order(dso, endpoint, status):
    dso.offer()
    endpoint.status = status
    empty_outbox()
    assert kinds_posted(dso, endpoint) == ["FlexRequestResponse"]
    endpoint.status = 200
    dso.scene.time.advance(HOUR + MINUTE)
    empty_outbox()
    assert kinds_posted(dso, endpoint)[1:] == ["FlexRequestResponse", "FlexOffer"]
    assert not Message.objects.filter(is_ours=True, sent_at=None).exists()


def test_a_message_that_is_refused_for_good_is_sent_again_only_by_an_operator(dso, endpoint):
    endpoint.status = 401
    dso.send(uftp.TestMessage())
    empty_outbox()
    assert kinds_posted(dso, endpoint) == ["TestMessageResponse"]
    assert Outgoing.objects.get().due_at is None

    endpoint.status, operator = 200, dso.scene.browser(Role.OPERATOR)
    for _ in range(2):
        operator.post(f"{Message.objects.get(is_ours=True).get_absolute_url()}again/")
        empty_outbox()
    assert kinds_posted(dso, endpoint) == ["TestMessageResponse"] * 2


def test_libsodiums_keys_can_be_brought_along(dso):
    public_key, private_key = (b64encode(key).decode() for key in crypto_sign_keypair())
    assert Link(private_key=private_key).public_key == public_key


def test_while_the_dso_changes_keys_both_hold(dso):
    public_key, new_key = crypto_sign_keypair()
    Link.objects.update(dso_key=f"{dso.link.dso_key} cs1.{b64encode(public_key * 2).decode()}")
    bodies = [dso.envelope(dso.xml(uftp.TestMessage()), key) for key in (dso.key, new_key)]
    assert [dso.post(body).status_code for body in bodies] == [200, 200]
