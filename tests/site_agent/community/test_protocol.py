"""The state machine in the simulator. Expected values are plain sums over the simulated sites."""

import math
from dataclasses import replace
from random import Random

import pytest

from site_agent.community.caps import CapStep
from site_agent.community.scenario import HOME_KW, empty_cap, gather, home, stir
from site_agent.community.shares import MARGIN, Demand, Priority
from site_agent.community.simulator import Simulator

SEEDS = range(4)


def homes(nodes=16, **options):
    simulator = Simulator(empty_cap(nodes, nodes * HOME_KW), **options)
    gather(simulator, nodes)
    simulator.run(80)
    return simulator


def sites_of(*demands, priorities=(), **options):
    simulator = Simulator(empty_cap(len(demands), len(demands) * HOME_KW), **options)
    for index, demand in enumerate(demands):
        priority = priorities[index] if priorities else Priority.NORMAL
        simulator.start(str(index), demand, HOME_KW, priority=priority, contact="0")
    simulator.run(60)
    return simulator


def announce(simulator, cap_kw, version=2, **changes):
    cap = replace(simulator.cap, version=version, steps=(CapStep(0, cap_kw),), **changes)
    simulator.random.choice(list(simulator.sites.values())).peer.adopt(cap)
    return cap


def shed_kw(simulator):
    return [site.demand.uncontrolled_kw - site.load_kw for site in simulator.sites.values()]


def assert_all_know(sites):
    total_kw = sum(site.demand.uncontrolled_kw for site in sites)
    for site in sites:
        assert site.peer.nodes == len(sites)
        assert site.peer.total_kw == pytest.approx(total_kw, rel=0.005)


def split(simulator, first_part):
    sites = simulator.random.sample(list(simulator.sites.values()), len(simulator.sites))
    for site in sites[:first_part]:
        site.part = 1
    return sites[:first_part], sites[first_part:]


@pytest.mark.parametrize("seed", SEEDS)
def test_every_node_learns_the_total_and_the_count_though_messages_are_lost_and_late(seed):
    simulator = homes(seed=seed, loss=0.3, lateness=0.2)
    stir(simulator, trend=1.3)
    simulator.run(100)
    assert_all_know(simulator.sites.values())


@pytest.mark.parametrize("seed", SEEDS)
def test_estimates_recover_from_any_joins_departures_deaths_and_restarts(seed):
    simulator, random = homes(seed=seed, loss=0.1), Random(seed)
    stopped = ["home-0"]
    simulator.stop("home-0")
    for _ in range(12):
        if random.random() < 0.5 and stopped:
            contact = random.choice(list(simulator.sites))
            simulator.start(stopped.pop(), home(random), HOME_KW, contact=contact)
        else:
            stopped.append(random.choice(list(simulator.sites)))
            simulator.stop(stopped[-1], politely=random.random() < 0.5)
        simulator.run(random.randint(3, 25))
        assert all(len(site.peer.neighbours) <= 6 for site in simulator.sites.values())
    simulator.run(200)
    assert_all_know(simulator.sites.values())
    for node, site in simulator.sites.items():
        assert all(node in simulator.sites[n].peer.neighbours for n in site.peer.neighbours)


def test_many_join_through_one_neighbour_whose_degree_stays_bounded():
    simulator = sites_of(*[Demand(kw) for kw in range(30)])
    simulator.run(40)
    assert_all_know(simulator.sites.values())
    assert {len(site.peer.neighbours) for site in simulator.sites.values()} <= {3, 4, 5, 6}


def test_a_node_opens_one_exchange_a_cycle():
    simulator = homes()
    before = simulator.messages
    simulator.run(40)
    assert 1.9 <= (simulator.messages - before) / (40 * 16) <= 2


def test_the_newest_cap_wins_wherever_it_enters():
    simulator = homes(loss=0.3)
    newest = announce(simulator, 70, version=9)
    simulator.run(1)
    announce(simulator, 10, version=8)
    simulator.run(30)
    assert {site.peer.cap for site in simulator.sites.values()} == {newest}


def test_an_expired_cap_lifts_every_ceiling():
    simulator = homes()
    announce(simulator, 50, expires=simulator.cycle + 40)
    simulator.run(39)
    assert simulator.load_kw <= 50 < simulator.demand_kw
    simulator.run(25)
    assert {site.peer.ceiling_kw for site in simulator.sites.values()} == {None}


def test_a_scheduled_fall_is_met_from_its_first_moment_but_not_by_all_at_once():
    simulator = sites_of(*[Demand(8, 4)] * 12)
    falls_at = simulator.cycle + 30
    cap = replace(simulator.cap, version=2, steps=(CapStep(falls_at, 72),))
    simulator.sites["3"].peer.adopt(cap)
    loads_kw = []
    while simulator.cycle < falls_at:
        simulator.run()
        loads_kw.append(round(simulator.load_kw))
    assert loads_kw[20] == 96
    assert simulator.load_kw <= 72
    assert len(set(loads_kw)) >= 4


def test_shares_follow_flexible_demand_and_others_cover_for_a_site_with_none():
    simulator = sites_of(Demand(10, 0), Demand(10, 2), Demand(10, 6))
    announce(simulator, 26)
    simulator.run(40)
    excess_kw = 4 + MARGIN * 30
    assert shed_kw(simulator) == pytest.approx([0, excess_kw / 4, excess_kw * 3 / 4], abs=0.01)


def test_an_unreachable_cap_takes_nobody_past_comfort():
    simulator = sites_of(Demand(10, 0), Demand(10, 2), Demand(10, 6, 1))
    announce(simulator, 0)
    simulator.run(20)
    assert shed_kw(simulator) == [0, 2, 7]


@pytest.mark.parametrize(
    ("cap_kw", "expected_kw"),
    [(18, [2, 0, 0, 0]), (14, [4, 2, 0, 0]), (10, [4, 4, 2, 0]), (6, [4, 4, 4, 2])],
)
def test_batteries_go_first_then_each_priority_class_in_turn(cap_kw, expected_kw):
    priorities = (Priority.HIGH, *Priority)
    simulator = sites_of(Demand(5, battery_kw=4), *[Demand(5, 4)] * 3, priorities=priorities)
    announce(simulator, cap_kw)
    simulator.run(40)
    assert shed_kw(simulator) == pytest.approx(expected_kw, abs=0.07)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("cap_kw", [60, 0, -30])
def test_the_parts_of_a_partition_together_never_take_more_than_the_cap(seed, cap_kw):
    random = Random(seed)
    demands = [replace(home(random), battery_kw=12) for _ in range(14)]
    simulator = sites_of(*demands, seed=seed, loss=0.1)
    announce(simulator, cap_kw)
    simulator.run(40)
    split(simulator, random.randint(1, 7))
    for cycle in range(260):
        if cycle == 140:
            for site in simulator.sites.values():
                site.part = 0
        simulator.run()
        assert simulator.load_kw <= cap_kw, cycle
    simulator.run(100)
    assert_all_know(simulator.sites.values())
    assert simulator.load_kw == pytest.approx(cap_kw, abs=0.5)


def test_a_part_counts_only_itself():
    simulator = sites_of(*[Demand(kw) for kw in range(1, 7)], degree=5)
    parts = split(simulator, 3)
    simulator.run(120)
    for part in parts:
        assert_all_know(part)


def test_survivors_export_all_of_a_negative_cap():
    simulator = sites_of(*[Demand(2, battery_kw=10)] * 8)
    announce(simulator, -24)
    simulator.run(20)
    simulator.stop("0")
    simulator.stop("1")
    simulator.run(120)
    assert -24.5 < simulator.load_kw <= -24


def test_room_is_left_for_what_silent_sites_are_taken_to_draw():
    simulator = sites_of(*[Demand(8, 6)] * 8)
    announce(simulator, 48, silent_share=0.8)
    simulator.stop("5")
    simulator.stop("6")
    simulator.run(120)
    assert 47.5 < simulator.load_kw + 2 * 8 <= 48


def test_a_newcomers_first_message_does_not_hold_its_load():
    told_kw = []
    for seed in range(20):
        simulator = Simulator(empty_cap(2, 20), seed=seed)
        simulator.start("new", Demand(4.0), HOME_KW, contact="old")
        [(_, push)] = simulator.sites["new"].peer.tick(0)
        told_kw.append(push.vectors[0][2])
    assert max(told_kw) - min(told_kw) > HOME_KW


def test_the_lowest_cap_of_a_span():
    steps = (
        CapStep(100, 5),
        CapStep(200, -1),
        CapStep(300, math.inf),
        CapStep(400, 2),
        CapStep(600, -9),
    )
    cap = replace(empty_cap(1, 1), steps=steps, expires=500)
    spans = [(0, 99), (0, 100), (199, 199), (150, 350), (300, 399), (499, 700), (500, 500)]
    inf = math.inf
    assert [cap.lowest_kw(*span) for span in spans] == [inf, 5, 5, -1, inf, 2, inf]
