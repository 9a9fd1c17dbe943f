import base64

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from lxml import etree

from feids.access.tokens import issue_machine_token
from feids.models import Token
from feids.models.roles import Role
from feids.protocols.openadr.v2.models import Ven
from feids.protocols.openadr.v2.views import SERVICES
from tests.openadr import Ven2, code_of, data_point
from timeseries import clock
from timeseries.intervals import MINUTE


def test_a_query_tells_the_profile_and_registers_nothing(site):
    answer = Ven2(site).send("EiRegisterParty", "oadrQueryRegistration")
    assert (code_of(answer), answer["profiles"][0]["profile_name"]) == (200, "2.0b")
    assert not Ven.objects.exists()


def test_a_new_token_registers_as_the_same_ven(site, ven):
    again = Ven2(site)
    again.register(ven_name="Renamed")
    assert (again.ven_id, Ven.objects.get().name) == (ven.ven_id, "Renamed")


def test_a_gateway_of_many_sites_names_one_by_its_reference(scene, site):
    other, ven = scene.add_site("007", history_days=0), Ven2(scene.portfolio)
    assert code_of(ven.register(ven_name="7")) == 463
    assert code_of(ven.register(ven_name="007")) == 200
    assert Ven.objects.get().site == other


@pytest.mark.parametrize(
    "wish", [{"profile_name": "2.0a"}, {"http_pull_model": False}, {"xml_signature": True}]
)
def test_what_is_not_supported_is_refused(site, wish):
    assert code_of(Ven2(site).register(**wish)) == 451
    assert not Ven.objects.exists()


def test_a_cancelled_registration_cannot_be_cancelled_again(ven):
    registration_id = Ven.objects.get().registration_id
    ven.send("EiRegisterParty", "oadrCancelPartyRegistration", registration_id=registration_id)
    cancellation = ven.body
    assert ven.poll()["is"] == "oadrRequestReregistration"
    ven.register()
    assert code_of(ven.post("EiRegisterParty", cancellation)) == 452
    assert ven.poll()["is"] == "oadrResponse"


def test_the_token_serves_as_a_password_until_it_is_revoked(ven):
    ven.headers = {
        "Authorization": "Basic " + base64.b64encode(f"x:{ven.secret}".encode()).decode()
    }
    assert code_of(ven.poll()) == 200
    Token.objects.update(revoked_at=clock.now())
    assert (code_of(ven.poll()), ven.http.status_code) == (463, 401)
    assert ven.http["WWW-Authenticate"].startswith("Basic")


def test_only_a_gateway_that_may_write_is_a_ven(scene, site, ven):
    staff = issue_machine_token(Role.ADMIN, scene.portfolio, name="staff")
    for authorization, status in {
        "": 401,
        "Basic ???é": 401,
        f"Bearer {staff}": 403,
        f"Bearer {Ven2(site, read_only=True).secret}": 403,
    }.items():
        ven.headers = {"Authorization": authorization}
        assert (code_of(ven.poll()), ven.http.status_code) == (463, status)


def test_one_ven_cannot_speak_as_another(scene, ven):
    scene.request(-30)
    neighbour = Ven2(scene.add_site("b", history_days=0))
    neighbour.register()
    assert code_of(neighbour.answer(ven.events(), "optOut")) == 452
    neighbour.ven_id = ven.ven_id
    assert neighbour.poll()["is"] == "oadrRequestReregistration"
    assert code_of(neighbour.send("EiEvent", "oadrRequestEvent")) == 452


def test_being_heard_is_noted(scene, ven):
    scene.time.advance(5 * MINUTE)
    ven.poll()
    assert Ven.objects.get().heard_at == clock.now()


def test_malformed_messages_get_the_protocols_error(ven):
    poll = ven.message("oadrPoll")
    with_entity = poll.replace("?>", '?><!DOCTYPE x [<!ENTITY e "e">]>', 1)
    too_long = ven.message("oadrPoll", ven_id="x" * 201)
    for body in (" ", "{}", "<a/>", poll[:-9], with_entity, too_long, b"\xff\0", "<a>" * 9999):
        assert code_of(ven.post("OadrPoll", body)) == 454
    assert code_of(ven.post("EiOpt", poll)) == 453


def test_a_request_id_stays_text(ven):
    ven.send("EiEvent", "oadrRequestEvent", request_id="007 &lt;b&gt;&amp;")
    assert ven.texts("requestID")[0] == "007 <b>&"


def test_no_damage_to_a_message_breaks_the_server_or_its_schema(scene, ven):
    scene.request(-30)
    sent = []
    for step in (
        ven.register,
        lambda: ven.answer(ven.events()),
        lambda: ven.opt("o", "optOut", scene.window),
        lambda: ven.offer(data_point()),
        lambda: ven.report((clock.now(), None, 1), (clock.now() - 9 * MINUTE, MINUTE, 2)),
    ):
        step()
        sent.append(ven.body.encode())
    odd = ["", "NaN", "1e999", "-1", "P99999999999Y", "PT0.0000001S", "0001-01-01T00:00:00Z", "é"]

    @settings(max_examples=80, suppress_health_check=list(HealthCheck))
    @given(st.sampled_from(sent), st.integers(0, 999), st.none() | st.sampled_from(odd))
    def check(body, place, text):
        root = etree.fromstring(body)
        name, parts = etree.QName(root[0][0]).localname, list(root[0][0].iterdescendants())
        part = parts[place % len(parts)]
        if text is None:
            part.getparent().remove(part)
        else:
            part.text = text
        service = next(service for service, names in SERVICES.items() if name in names)
        assert code_of(ven.post(service, etree.tostring(root))) in {200, 450, 451, 452, 454}

    check()
