import numpy as np
import pytest

from aggregator.regrouping.moves import move_drifted_sites
from aggregator.regrouping.portraits import active_sites, engagement_of, sections_of
from dvn.jobs import ensure_jobs
from dvn.models import Job, Membership, Proposal
from feids.models import Change, Setpoint, Site
from feids.models.roles import Role
from tests.forecasts import add_habitual_site, run_jobs
from timeseries import clock
from timeseries.intervals import DAY, HOUR


@pytest.fixture(autouse=True)
def _without_forecasts(scene):
    ensure_jobs(scene.portfolio)
    Job.objects.exclude(kind__in=["regroup", "drift"]).update(enabled=False)


def add_sites(scene, name, count, peak_hour, node=None, **terms):
    for n in range(count):
        add_habitual_site(scene, f"{name}{n}", peak_hour=peak_hour, node=node, **terms)


def members(scene):
    nodes = scene.portfolio.nodes.filter(retired_at=None)
    return sorted(" ".join(sorted(m.site.reference for m in n.memberships.all())) for n in nodes)


def propose(scene, admin, least=2):
    fields = {"portfolio": scene.portfolio.pk, "least": least, "most": 50}
    url = admin.post("/clusters/propose/", fields).url
    assert "A worker is clustering" in admin.get(url).text
    assert run_jobs() == ["regroup"]
    return url


def test_an_admin_sees_and_applies_a_proposal_by_feeder_and_behaviour(scene):
    old, admin = scene.portfolio.nodes.create(name="Old"), scene.browser(Role.ADMIN)
    add_sites(scene, "lark", 2, 7, old)
    add_sites(scene, "owl", 2, 19, old)
    add_sites(scene, "far", 2, 19, bus=3)
    url = propose(scene, admin)
    owls, larks = admin.get(url).context["clusters"]
    assert (owls["size"], larks["size"]) == (4, 2)
    # The load's mean is 10 + 20 × √(8π) / 24 kW, and the sites' reliability 0.8.
    assert larks["down"]["mean"] == pytest.approx(0.8 * 14.18, rel=0.01)
    assert larks["down"]["variance"] < 0.05
    assert members(scene) == ["lark0 lark1 owl0 owl1"]

    admin.post(f"{url}apply/")
    assert members(scene) == ["far0 far1", "lark0 lark1", "owl0 owl1"]
    assert Change.objects.filter(after__has_key="DVN").count() == 6
    assert "Only a proposal that is ready" in admin.post(f"{url}apply/", follow=True).text
    node = Membership.objects.get(site__reference="lark0").node
    assert [row["own"] for row in admin.get(f"/dvns/{node.pk}/forecast/").context["clusters"]] == [
        2
    ]


def test_a_booked_site_follows_only_after_its_event(scene):
    old, admin = scene.portfolio.nodes.create(name="Old"), scene.browser(Role.ADMIN)
    add_sites(scene, "booked", 1, 7, old, max_kw=200)
    event = scene.request(-1)
    add_sites(scene, "free", 1, 7, old, max_kw=200)
    admin.post(f"{propose(scene, admin)}apply/")
    for moment in (event.start - HOUR, event.start):
        scene.go_to(moment)
        run_jobs()
        assert members(scene) == ["booked0", "free0"]
    scene.deliver(event)
    run_jobs()
    assert members(scene) == ["booked0 free0"]
    assert Proposal.objects.get().state == Proposal.State.APPLIED


def test_a_proposal_without_readings_or_with_impossible_sizes_says_why(scene):
    admin = scene.browser(Role.ADMIN)
    scene.add_site("a", history_days=0)
    assert "No site has readings" in admin.get(propose(scene, admin)).text
    refused = admin.post(
        "/clusters/propose/", {"portfolio": scene.portfolio.pk, "least": 9, "most": 9}
    )
    assert "about twice the smallest" in refused.text


def test_a_drifted_site_moves_unless_booked_or_switched_off(scene):
    larks, owls = (scene.portfolio.nodes.create(name=n, section="North") for n in "LO")
    sizes = {"least_sites": 2, "most_sites": 9}
    scene.portfolio.proposals.create(
        asked_at=clock.now(), applied_at=clock.now(), state="completed", **sizes
    )
    add_sites(scene, "drifter", 1, 19, larks, max_kw=200)
    event = scene.request(-1)
    add_sites(scene, "lark", 3, 7, larks)
    add_sites(scene, "owl", 3, 19, owls)
    assert move_drifted_sites(scene.portfolio) == 0
    scene.deliver(event)

    admin, switch = scene.browser(Role.ADMIN), f"/portfolios/{scene.portfolio.pk}/drift/"
    admin.post(switch, {"drift": "off"})
    scene.time.advance(DAY)
    assert run_jobs() == []
    admin.post(switch, {"drift": "on"})
    scene.time.advance(DAY)
    assert run_jobs() == ["drift"]
    assert members(scene) == ["drifter0 owl0 owl1 owl2", "lark0 lark1 lark2"]
    assert Change.objects.first().channel == "schedule"
    assert Job.objects.get(kind="day_ahead").due_at == clock.now()


def test_engagement_follows_answers_and_portal_use_unless_it_is_imported(scene):
    keen, cool = (scene.add_site(name, max_kw=70) for name in ("keen", "cool"))
    scene.deliver(scene.request(-80))
    Setpoint.objects.filter(site=keen).update(opt="in")
    Setpoint.objects.filter(site=cool).update(opt="out")
    user = scene.user(Role.CUSTOMER, keen.customer)
    user.last_login = clock.now()
    user.save()
    scene.add_site("new", history_days=0)
    Site.objects.filter(pk=scene.add_site("imported", history_days=0).pk).update(engagement=0.9)
    scores = engagement_of(scene.portfolio, active_sites(scene.portfolio))
    expected = [0.4 * 0.6 + 0.4 * 0.6 + 0.2 * 2 / 3, 0.4 * 0.6 + 0.4 * 0.4 + 0.2 / 2, 0.5, 0.9]
    assert scores == pytest.approx(np.array(expected))


def test_a_section_is_the_dvns_own_or_else_the_feeder(scene):
    node = scene.portfolio.nodes.create(name="Hill", section="Hillside")
    sites = [scene.add_site(f"s{n}", bus=bus, history_days=0) for n, bus in enumerate((1, 2, 3, 3))]
    Membership.objects.create(site=sites[-1], node=node)
    assert sections_of(active_sites(scene.portfolio)) == [
        *(f"Forked feeder, from bus {bus}" for bus in (0, 2, 3)),
        "Hillside",
    ]
