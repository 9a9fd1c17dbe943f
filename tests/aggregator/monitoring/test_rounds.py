from dataclasses import replace
from decimal import Decimal

import pytest
from django.core import mail

from aggregator.events.lifecycle import watch
from aggregator.models import SettlementLine
from blockchain.models import Entry
from dvn.models import Trust, Watch
from dvn.trust import PRIOR, trust_of
from feids.models import Setpoint, Site, Standing
from feids.models.roles import Role
from feids.setpoints.distribution import answer_setpoint
from grid.store import add_version
from gridtender.console.operations.snapshots import snapshot
from tests.running import Running, join
from tests.scene import FEEDER, REQUESTS, USUAL_KW, Scene, booked_kw
from timeseries.intervals import DAY, HOUR, MINUTE, Interval


def sites(scene, **prices):
    return [scene.add_site(name, max_kw=40, price=price) for name, price in prices.items()]


def entries(kind):
    return [entry.payload for entry in Entry.objects.filter(kind=kind)]


def line_of(reference):
    return SettlementLine.objects.get(booking__site__reference=reference)


@pytest.mark.flat_loads
def test_the_cheapest_site_that_helps_steps_in_and_the_failed_one_bears_the_cost(scene):
    sites(scene, a="0.05", b="0.06", spare="0.07", dear="0.09")
    scene.add_site("elsewhere", bus=3, price="0.01")
    run = Running(scene, scene.request(-80))
    run.minutes(3)
    run.gives["a"] = 0
    run.minutes(1)
    assert run.asked_kw() == {"a": -40, "b": -40, "spare": -40}
    assert run.timeline() == [("short", "a"), ("stepped_in", "spare")]
    assert run.event.incidents.last().took == MINUTE
    watch(run.event.pk)
    assert [entry["gridChecked"] for entry in entries("event.redispatched")] == [True]
    assert "spare</a>" in snapshot(run.event.pk)["parts"]["timeline"]
    assert "Stepped in" in scene.browser(Role.VIEWER).get(f"/events/{run.event.pk}/timeline/").text

    run.finish()
    # The gap lasted for the minute of the failure, and the ten seconds that a gateway gets.
    assert run.event.settlement.delivered_kwh == pytest.approx(40 - 40 * 70 / 3600, abs=0.001)
    assert (line_of("a").deficiency_kwh, round(line_of("a").penalty, 2)) == (18, Decimal("0.15"))
    assert float(line_of("spare").delivered_kwh) == pytest.approx(
        40 * (26 / 60 - 10 / 3600), abs=0.001
    )
    assert line_of("spare").penalty == 0
    reliability = dict(Standing.objects.values_list("site__reference", "reliability"))
    assert reliability["a"] < 0.8 < reliability["spare"]
    assert not Watch.objects.exists()


def test_noise_causes_no_redispatch(scene):
    sites(scene, a="0.05", b="0.06", spare="0.07")
    run = Running(scene, scene.request(-80), noise_kw=3)
    run.minutes(12)
    assert run.timeline() == []


@pytest.mark.flat_loads
def test_silence_counts_as_failure_and_a_site_that_returns_is_made_room_for(scene):
    sites(scene, a="0.05", b="0.06", spare="0.07")
    run = Running(scene, scene.request(-80))
    run.gives["a"] = None
    run.minutes(4)
    assert run.timeline() == []
    run.minutes(1)
    assert run.timeline() == [("silent", "a"), ("stepped_in", "spare")]
    run.gives["a"] = 1
    run.minutes(2)
    assert run.timeline()[2:] == [("recovered", "a"), ("trimmed", "spare")]
    assert -82 <= sum(run.asked_kw().values()) <= -80
    setpoint = Setpoint.objects.get(site__reference="spare")
    assert (setpoint.modification, len(entries("setpoint.modified"))) == (1, 1)
    run.gives["a"] = 1
    run.finish()
    scene.go_to(run.event.end + 25 * 60 * MINUTE)
    assert float(line_of("spare").deficiency_kwh) == pytest.approx(0, abs=0.001)


def test_an_opt_out_is_replaced_at_once_however_early(scene):
    sites(scene, a="0.05", b="0.06", spare="0.07")
    event = scene.request(-80)
    answer_setpoint(Setpoint.objects.get(site__reference="a").pk, Setpoint.Opt.OUT)
    watch(event.pk)
    booking = event.bookings.get(site__reference="spare")
    assert (booking.state, booking.start, booking.change.power_kw) == (
        "issued",
        event.start,
        (-40, -40),
    )
    run = Running(scene, event)
    assert run.timeline() == [("opted_out", "a"), ("stepped_in", "spare")]


def test_two_workers_replace_a_site_once(at_once, time):
    scene = Scene(time, is_flat=True)
    sites(scene, a="0.05", b="0.06", spare="0.07", more="0.08")
    event = scene.request(-80)
    answer_setpoint(Setpoint.objects.get(site__reference="a").pk, Setpoint.Opt.OUT)
    at_once(lambda: watch(event.pk), lambda: watch(event.pk))
    assert booked_kw(event) == {"a": -40, "b": -40, "spare": -40}


@pytest.mark.flat_loads
def test_a_meter_that_reports_by_the_quarter_hour_is_judged_on_whole_quarters(scene):
    everyone = a, b, spare = sites(scene, a="0.05", b="0.06", spare="0.07")
    event = scene.request(-80, Interval(scene.window.start, scene.window.start + HOUR))
    scene.go_to(event.start + 5 * MINUTE)
    answer_setpoint(Setpoint.objects.get(site=a).pk, Setpoint.Opt.OUT)
    watch(event.pk)
    quarters = event.window.split()
    for quarter, failing in zip(quarters, [(), (b,)], strict=False):
        scene.go_to(quarter.end + MINUTE)
        for site in everyone:
            change_kw = Setpoint.objects.get(site=site).change.mean_over(quarter)
            scene.meter(site, quarter, USUAL_KW + change_kw * (site not in (a, *failing)))
        watch(event.pk)
        short = event.incidents.filter(kind__in=["short", "silent"])
        assert [each.site_ids for each in short] == [[site.pk] for site in failing]
    assert spare.setpoints.get().modification == 0


@pytest.mark.flat_loads
def test_the_contracts_of_those_that_might_step_in_are_kept(scene):
    scene.set_terms(policy="cheapest")
    sites(scene, a="0.01", b="0.01", last="0.09")
    scene.add_site("needs-notice", price="0.02", notice_minutes=60)
    scene.add_site("asleep", price="0.02", windows="Sun")
    scene.add_site("would-overload-afterwards", price="0.02", rebound_share=1)
    invited = scene.add_site("invited", price="0.02")
    Site.objects.filter(pk=invited.pk).update(control="implicit")
    scene.add_site("brief", max_kw=10, price="0.03", longest_minutes=15)
    run = Running(scene, scene.request(-80))
    run.gives["a"] = 0
    run.minutes(1)
    assert run.asked_kw(run.event.start + 5 * MINUTE) == {
        "a": -40,
        "b": -40,
        "brief": -10,
        "last": -30,
    }
    assert run.asked_kw() == {"a": -40, "b": -40, "last": -40}


@pytest.mark.flat_loads
def test_a_bystander_that_draws_more_is_offset_within_a_limit(scene):
    sites(scene, a="0.05", b="0.06", spare="0.07")
    scene.add_site("bystander", price="0.5")
    run = Running(scene, scene.request(-80))
    run.extra_kw["bystander"] = 12
    run.minutes(2)
    assert run.asked_kw()["spare"] == -12
    run.extra_kw["bystander"] = 90
    run.minutes(6)
    assert run.asked_kw()["spare"] == -20
    assert not run.event.expected_shortfall


@pytest.mark.flat_loads
def test_missed_energy_is_made_up_where_the_contract_counts_it(scene):
    scene.set_terms(counts_energy=True)
    sites(scene, a="0.05", b="0.06", spare="0.07", more="0.08")
    run = Running(scene, scene.request(-80))
    run.minutes(2)
    run.gives["a"] = 0
    run.minutes(3)
    run.finish()
    assert run.event.settlement.delivered_kwh == pytest.approx(40, abs=0.01)


@pytest.mark.flat_loads
def test_a_site_that_would_overload_its_own_line_is_passed_over(scene):
    """Bus 3 exports at its line's limit, so a reduction there adds to the flow."""
    scene.set_terms(policy="cheapest")
    exporting = replace(FEEDER.buses[3], load_kw=0, generation_kw=985)
    add_version(scene.network, replace(FEEDER, buses=(*FEEDER.buses[:3], exporting)), "sunny.json")
    scene.point.element_kind, scene.point.element_index = "bus", 1
    scene.point.save()
    sites(scene, a="0.01", b="0.01", dear="0.09")
    scene.add_site("exporter", bus=3, max_kw=40, price="0.02")
    run = Running(scene, scene.request(-80))
    run.gives["a"] = 0
    run.minutes(1)
    assert run.asked_kw() == {"a": -40, "b": -40, "exporter": -10, "dear": -30}


def test_with_nothing_left_the_operator_and_the_dso_are_told_at_once(scene, settings):
    settings.CAN_SEND_EMAIL = True
    for role in (Role.OPERATOR, Role.VIEWER):
        user = scene.user(role)
        user.email = f"{role}@example.org"
        user.save()
    sites(scene, a="0.05", b="0.06")
    scene.add_site("small", max_kw=15, price="0.07")
    run = Running(scene, scene.request(-80))
    run.gives["a"] = 0
    run.minutes(3)
    told = scene.dso_api.get(f"{REQUESTS}{run.event.pk}/").data["expected_shortfall"]
    assert [step["power_kw"] for step in told] == [-25, -25]
    assert len(entries("event.shortfall")) == 1
    [email] = mail.outbox
    assert (email.to, email.subject) == (
        ["operator@example.org"],
        f"Shortfall of 25.0 kW in {run.event}",
    )
    assert "25.0" in snapshot(run.event.pk)["parts"]["verdict"]

    run.gives["a"] = 1
    run.minutes(2)
    assert run.timeline()[-1] == ("covered",)
    assert "Short of the order" not in snapshot(run.event.pk)["parts"]["verdict"]


@pytest.mark.flat_loads
def test_a_node_that_cannot_cover_buys_from_its_own_section_first(scene):
    scene.set_terms(policy="cheapest")
    a, b, near, far = sites(scene, a="0.05", b="0.06", near="0.09", far="0.07")
    join(scene, "First of the north", scene.add_site("tiny", max_kw=5, price="0.08"))
    home = join(scene, "Home", a, b)
    neighbour = join(scene, "Neighbour", near)
    join(scene, "South", far, section="south")
    run = Running(scene, scene.request(-80))
    assert run.timeline() == []
    run.gives |= {"a": 0, "b": 0}
    run.minutes(1)
    assert run.asked_kw() == {"a": -40, "b": -40, "tiny": -5, "near": -40, "far": -35}
    assert {line[1] for line in run.timeline() if line[0] == "agreed"} == {
        "First of the north",
        "Neighbour",
        "South",
    }
    assert len(entries("help.agreed")) == len(entries("event.redispatched")) == 3
    shown = scene.dso_api.get("/api/v1/ledger-entries/").content.decode()
    assert ("event.rearranged" in shown, "centsPerKwh" in shown, "ites" in shown) == (
        True,
        False,
        False,
    )
    assert not run.event.expected_shortfall

    run.gives["near"] = 0
    run.minutes(6)
    assert run.asked_kw()["far"] == -40
    assert run.event.expected_shortfall.power_kw[-1] == -35
    scene.go_to(run.event.end)
    assert trust_of(home.pk, neighbour.subject) < PRIOR
    assert max(each.kept for each in Trust.objects.filter(node=home)) == pytest.approx(1, abs=0.02)


def test_a_cancelled_event_releases_those_that_stepped_in_too(scene):
    sites(scene, a="0.05", b="0.06", spare="0.07")
    run = Running(scene, scene.request(-80))
    run.gives["a"] = 0
    run.minutes(2)
    scene.dso_api.post(f"{REQUESTS}{run.event.pk}/cancel/")
    run.minutes(1)
    assert not Setpoint.objects.filter(cancelled_at=None).exists()
    assert {*run.event.bookings.values_list("state", flat=True)} == {"cancelled"}


@pytest.mark.flat_loads
@pytest.mark.parametrize(("swing_kw", "is_trimmed"), [(0, True), (15, False)])
def test_a_fall_in_load_lets_a_site_go_only_if_its_baseline_is_sharp(scene, swing_kw, is_trimmed):
    site = scene.add_site("a", max_kw=40, history_days=21)
    for ago in range(1, 21):
        hour = Interval(scene.window.start - ago * DAY, scene.window.end - ago * DAY)
        scene.meter(site, hour, USUAL_KW + swing_kw * (-1) ** ago)
    scene.set_terms(max_loading_percent=200)
    run = Running(scene, scene.request(-40))
    run.minutes(2)
    run.extra_kw["a"] = -50
    run.minutes(6)
    assert (run.asked_kw() != {"a": -40}) == is_trimmed
