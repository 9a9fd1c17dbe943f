import io
import json
import math
import time as wall
from base64 import b64decode
from zipfile import ZipFile

import pytest
from cryptography.hazmat.primitives import serialization as forms
from django.core.management import call_command
from django.db import connection
from django.utils import timezone

from aggregator.register.erasure import erase_customer
from aggregator.register.personal_data import export_customer
from feids.access.changes import COMMAND_LINE
from feids.communities.models import Admission, Community, CommunityMember
from feids.communities.tasks import sweep_communities
from feids.directory.groups import set_member
from feids.directory.nodes import revoke_node
from feids.models import Change
from feids.models.roles import Role
from site_agent.community.briefing import Briefing
from site_agent.community.caps import MAX_BARRED, MAX_STEPS
from site_agent.community.channel import Channel, Frame
from site_agent.community.signing import Fault, Refused
from tests.communities import community_of, group_of
from tests.nodes import enrolled
from tests.scene import USUAL_KW, Scene, fields_named
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import HOUR, MINUTE, QUARTER_HOUR, Interval, iso

BRIEFING, REPORT = "/api/v1/community/briefing/", "/api/v1/community/report/"
COMMUNITIES = "/api/v1/communities/"


@pytest.fixture
def gateways(scene):
    return [enrolled(scene.add_site(name, history_days=0)) for name in ("a", "b", "<c>")]


@pytest.fixture
def community(scene, gateways):
    return community_of(group_of(scene.portfolio, [gateway.node for gateway in gateways]))


@pytest.fixture
def operator(scene):
    return scene.api(Role.OPERATOR, scene.portfolio)


def briefing_of(gateway):
    return Briefing(**gateway.api.get(BRIEFING).json())


def channel_of(gateway):
    key = gateway.key.private_bytes(
        forms.Encoding.PEM, forms.PrivateFormat.PKCS8, forms.NoEncryption()
    )
    answer = gateway.answer
    return Channel(
        briefing_of(gateway).credentials(key.decode(), answer["certificate"], answer["authority"])
    )


def period(from_hours, to_hours, power_kw):
    now = clock.now()
    start, end = iso(now + from_hours * HOUR), iso(now + to_hours * HOUR)
    return {"start": start, "end": end, "power_kw": power_kw}


def caps_kw(gateway, *hours):
    cap, now = briefing_of(gateway).opened_cap(), clock.now().timestamp()
    return [cap.lowest_kw(now + 3600 * hour, now + 3600 * hour) for hour in hours]


def report(**fields):
    return {
        "address": "127.0.0.1:7001",
        "neighbours": [],
        "cap_version": 1,
        "estimated_nodes": 3,
        "estimated_total_kw": 30.0,
        "demand_kw": 10.0,
        "ceiling_kw": None,
        "dropped": {},
        **fields,
    }


def test_an_operator_makes_a_community_and_its_agents_get_the_schedule(scene, gateways, operator):
    group = group_of(scene.portfolio, [gateway.node for gateway in gateways])
    assert gateways[0].api.get(BRIEFING).status_code == 404
    made = operator.post(COMMUNITIES, {"group": group.pk, "silent_percent": 40, "valid_hours": 6})
    url = f"{COMMUNITIES}{made.json()['id']}/"
    operator.post(f"{url}caps/", [period(-1, 9, 20), period(1, 2, 0), period(2, 3, -5.5)])
    operator.post(f"{url}caps/", [period(4, 5, None)])
    assert caps_kw(gateways[0], *range(7)) == [20, 0, -5.5, 20, math.inf, 20, math.inf]
    assert operator.get(f"{url}caps/").json()["results"][0] == period(0, 1, 20)
    cap = briefing_of(gateways[1]).opened_cap()
    assert (cap.members, cap.size_kw, cap.silent_share) == (3, 30, 0.4)

    sweep_communities()
    assert briefing_of(gateways[1]).opened_cap().version == cap.version
    scene.time.advance(HOUR)
    sweep_communities()
    assert caps_kw(gateways[0], 5, 6) == [20, math.inf]

    member = operator.get("/api/v1/community-members/").json()["results"][1]
    operator.patch(f"/api/v1/community-members/{member['id']}/", {"priority": "high", "size_kw": 4})
    briefing = briefing_of(gateways[0])
    assert (briefing.priority, briefing.size_kw, briefing.opened_cap().size_kw) == ("high", 4, 24)
    assert operator.patch(url, {"silent_percent": 0}).status_code == 200
    assert briefing_of(gateways[0]).opened_cap().silent_share == 0

    assert operator.delete(url).status_code == 204
    assert gateways[0].api.get(BRIEFING).status_code == 404
    assert Change.objects.filter(model__startswith="communities.").count() == 6
    assert operator.get("/api/v1/schema/").status_code == 200


def test_a_schedule_too_long_for_a_datagram_expires_where_it_is_cut(community, gateways, operator):
    periods = [period(n / 4, (n + 1) / 4, n) for n in range(MAX_STEPS + 9)]
    operator.post(f"{COMMUNITIES}{community.pk}/caps/", periods)
    assert (
        briefing_of(gateways[0]).opened_cap().expires
        == (clock.now() + MAX_STEPS * QUARTER_HOUR).timestamp()
    )
    assert caps_kw(gateways[0], 15.75, 16) == [63, math.inf]


@pytest.mark.parametrize(
    "bad",
    [(2, 1, 5), (-2, -1, 5), (0, 24 * 500, 5), (0, 1, "NaN"), (0, 1, 1e9), (0, 1, True)],
)
def test_one_bad_period_refuses_them_all(community, operator, bad):
    answer = operator.post(f"{COMMUNITIES}{community.pk}/caps/", [period(0, 1, 5), period(*bad)])
    assert answer.status_code == 400
    assert fields_named(answer)
    assert not community.periods.exists()


def test_a_site_is_in_one_community_and_a_group_is_the_operators_own(
    scene, community, gateways, operator
):
    overlapping = group_of(scene.portfolio, [gateways[0].node], "Overlap")
    foreign = group_of(Scene(scene.time).portfolio, [])
    groups = (community.group, overlapping, foreign)
    answers = [operator.post(COMMUNITIES, {"group": group.pk}) for group in groups]
    assert [answer.status_code for answer in answers] == [409, 409, 400]

    other = community_of(group_of(scene.portfolio, [], "Later"))
    set_member(other.group, gateways[0].node, COMMAND_LINE)
    sweep_communities()
    assert briefing_of(gateways[0]).community == community.identifier
    assert "in another community" in scene.browser(Role.VIEWER).get(other.get_absolute_url()).text


def test_the_signing_key_is_neither_stored_in_the_clear_nor_logged(community):
    with connection.cursor() as cursor:
        cursor.execute("SELECT key FROM communities_community")
        assert community.key not in cursor.fetchone()[0]
    assert community.key not in str(list(Change.objects.values()))


def test_peers_refuse_a_revoked_node_and_one_of_another_community(scene, community, gateways):
    outsider = enrolled(scene.add_site("d", history_days=0))
    community_of(group_of(scene.portfolio, [outsider.node], "Oak Lane"))
    ours, friend, revoked, foreign = map(channel_of, [*gateways, outsider])
    revoke_node(gateways[2].node, COMMAND_LINE)
    sweep_communities()
    cap = briefing_of(gateways[0]).opened_cap()
    assert cap.members == 2
    assert ours.open(friend.card(Frame.ASKING_CARD), cap, wall.time()).node == gateways[1].id
    for channel, fault in ((revoked, Fault.REVOKED), (foreign, Fault.FOREIGN)):
        with pytest.raises(Refused, match=fault):
            ours.open(channel.card(Frame.ASKING_CARD), cap, wall.time())
    assert gateways[2].api.get(BRIEFING).status_code == 401


def test_a_withdrawn_pass_stays_void_after_more_than_a_cap_can_list(community, gateways):
    ours, revoked = channel_of(gateways[0]), channel_of(gateways[2])
    revoke_node(gateways[2].node, COMMAND_LINE)
    sweep_communities()
    first = community.admissions.exclude(withdrawn_at=None).get()
    Admission.objects.bulk_create(
        Admission(community=community, certificate=first.certificate, withdrawn_at=timezone.now())
        for _ in range(MAX_BARRED)
    )
    sweep_communities()
    cap = briefing_of(gateways[0]).opened_cap()
    assert first.pk not in cap.barred
    with pytest.raises(Refused, match=Fault.REVOKED):
        ours.open(revoked.card(Frame.ASKING_CARD), cap, wall.time())


def test_a_newcomer_is_briefed_at_once_and_told_where_others_listen(scene, community, gateways):
    assert gateways[0].api.put(REPORT, report()).status_code == 204
    newcomer = enrolled(scene.add_site("d", history_days=0))
    set_member(community.group, newcomer.node, COMMAND_LINE)
    briefing = briefing_of(newcomer)
    assert (briefing.opened_cap().members, len(briefing.passes)) == (4, 1)
    assert briefing.contacts == ["127.0.0.1:7001"]


def test_a_bad_report_names_its_fields(community, gateways):
    bad = {"address": "a\x01:1", "neighbours": ["x"], "demand_kw": "inf", "dropped": {"\x00": 1}}
    answer = gateways[0].api.put(REPORT, report(**bad))
    assert {name.partition(".")[0].partition("[")[0] for name in fields_named(answer)} == set(bad)


def test_the_console_sets_a_cap_and_shows_estimates_against_the_true_total(
    scene, community, gateways
):
    a, b, c = gateways
    browser, url = scene.browser(Role.OPERATOR), community.get_absolute_url()
    form = {"start": "2030-06-12T12:00", "end": "2030-06-12T11:00", "power_kw": "-3"}
    assert "after the start" in browser.post(f"{url}cap/", form).text
    browser.post(f"{url}cap/", form | {"end": "2030-06-20T12:00"})
    member = CommunityMember.objects.get(site__reference="a")
    browser.post(f"/communities/members/{member.pk}/", {"priority": "low", "size_kw": 7})
    browser.post(f"{url}settings/", {"silent_percent": 25, "valid_hours": 3})
    cap = briefing_of(a).opened_cap()
    assert (caps_kw(a, 0), cap.size_kw, cap.silent_share) == ([-3], 27, 0.25)
    assert b64decode(browser.get(f"{url}cap.txt").content) == cap.signed

    c.api.put(REPORT, report(demand_kw=99))
    scene.time.advance(6 * MINUTE)
    a.api.put(REPORT, report(neighbours=[c.id], estimated_total_kw=42, cap_version=cap.version))
    b.api.put(REPORT, report(demand_kw=30, estimated_total_kw=39, dropped={"forged": 2}))
    page = browser.get(url, {"sort": "site"})
    rows = [(r["site"], r["state"], r["error_percent"]) for r in page.context["table"].data]
    assert rows == [("<c>", "silent", None), ("a", "in_use", 5), ("b", "applying", -2.5)]
    assert all(text in page.text for text in ("2 forged", "2 of 3", "&lt;c&gt;"))
    assert "<c>" not in page.text
    assert browser.get(url, {"sort": "error_percent"}).status_code == 200

    browser.post(f"{url}dissolve/")
    assert not Community.objects.exists()
    assert (
        browser.post(
            "/communities/new/",
            {"group": community.group_id, "silent_percent": 0, "valid_hours": 48},
        ).status_code
        == 302
    )
    assert CommunityMember.objects.count() == 3


@pytest.mark.flat_loads
def test_readings_that_come_after_an_outage_fill_the_chart_and_settle_in_full(scene):
    sites = [scene.add_site(name, price="0.08") for name in "ab"]
    gateways = [enrolled(site) for site in sites]
    community = community_of(group_of(scene.portfolio, [gateway.node for gateway in gateways]))
    event, browser = scene.request(-100), scene.browser(Role.VIEWER)
    scene.deliver(event, a=None, b=None)
    scene.go_to(event.end + 3 * HOUR, event)
    assert (event.status, event.settlement.is_final) == ("ended", False)

    def shown_kw():
        series = browser.get(community.get_absolute_url()).context["chart"]["series"]
        return {each["name"]: each["values"][-62:-60] for each in series}

    buffered = [
        {"start": iso(minute.start), "minutes": 1, "power_kw": USUAL_KW - 50}
        for minute in Interval(event.start, event.end).split(MINUTE)
    ]
    gateways[0].api.post("/api/v1/readings/", buffered)
    assert (shown_kw()["Metered load"], shown_kw()["Some sites missing"]) == ([None] * 2, [50] * 2)
    gateways[1].api.post("/api/v1/readings/", buffered)
    assert shown_kw()["Metered load"] == [100, 100]

    scene.go_to(clock.now() + HOUR, event)
    assert event.status == "settled"
    for booking in event.bookings.all():
        assert booking.state == "completed"
        # 50 kW for half an hour, at 0.08 a kWh.
        assert sum(line.amount for line in booking.lines.all()) == 2


def test_a_members_report_is_exported_and_erased(scene, community, gateways):
    gateways[0].api.put(REPORT, report())
    customer, file = gateways[0].node.site.customer, io.BytesIO()
    export_customer(customer, file)
    assert b"127.0.0.1:7001" in ZipFile(file).read("communities.communitymember.csv")
    erase_customer(customer, COMMAND_LINE)
    sweep_communities()
    assert not CommunityMember.objects.exclude(address="").exists()
    cap = briefing_of(gateways[1]).opened_cap()
    assert (cap.members, len(cap.barred)) == (2, 1)


def test_the_command_sets_a_cap_and_prints_it_signed(community, gateways, capsys):
    call_command("community_cap", community.pk, "--kw=-2", "--hours=2")
    assert b64decode(capsys.readouterr().out) == briefing_of(gateways[0]).opened_cap().signed
    assert caps_kw(gateways[0], 1.9, 2) == [-2, math.inf]
    for arguments in ([0], [community.pk, "--kw=nan"], [community.pk, "--kw=1", "--hours=inf"]):
        with pytest.raises(InputError):
            call_command("community_cap", *arguments)


def test_a_user_simulates_a_community_with_no_database(gridtender, tmp_path):
    drawing = tmp_path / "run.html"
    options = [
        "--nodes=20",
        "--degree=4",
        "--cycles=720",
        "--loss=0.2",
        "--json",
        f"--out={drawing}",
    ]
    figures = json.loads(gridtender.run("simulate_community", *options).stdout)
    assert figures["within_cap_percent"] > 95
    assert all(figures["convergence_cycles"])
    assert figures["max_degree"] <= 8
    assert "Load against the cap" in drawing.read_text()
    assert "<script src" not in drawing.read_text()
    assert not list(gridtender.data_dir.glob("**/PG_VERSION"))


@pytest.mark.parametrize("option", ["--loss=30", "--loss=nan", "--nodes=1", "--out=no/such/x.html"])
def test_the_simulation_explains_bad_input(option):
    with pytest.raises(InputError, match=r"must be from|Cannot write"):
        call_command("simulate_community", option)
