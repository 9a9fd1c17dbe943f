"""Plans on the 33-bus feeder, each replayed in pandapower."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

from aggregator.planning import (
    GridCase,
    Need,
    Offer,
    Offers,
    Plan,
    Problem,
    Reason,
    plan,
    selection,
)
from aggregator.planning.guard import Guard
from aggregator.planning.reactive import Devices
from grid.congestion import Limits, relief_needed_kw
from grid.network import Element
from grid.powerflow import run_flow
from grid.readers import from_pandapower
from tests.aggregator.planning.exhaustive import assert_terms_hold
from tests.grid.examples import feeder33, solved
from timeseries.errors import InputError

LATERAL = Element("line", 24)  # feeds buses 25 to 32


@pytest.fixture
def net():
    net = feeder33()
    net.line.loc[LATERAL.index, "max_i_ka"] = 0.0615  # 106% at full load
    return net


def problem(net, offers, need, profile=(1.0,), limits=None, policy="cheapest", **options):
    network = from_pandapower(net)
    case = GridCase(network, network.loads().scaled(profile), limits or Limits())
    return Problem(Offers.of(offers), need, 15, grid=case, policy=policy, **options)


def flow_with(net, buses, change_kw, load=1.0):
    net = copy.deepcopy(net)
    by_bus = np.bincount(buses, change_kw, 33)[net.load.bus]
    net.load["scaling"] = load + by_bus / 1000 / net.load.p_mw
    return solved(net)


def replay(net, result, profile=(1.0,), first=0):
    """pandapower's flow in each interval, with the rebound worked out from the contracts."""
    offers, intervals = result.problem.offers, result.problem.intervals
    change_kw = np.zeros((len(offers), len(profile)))
    change_kw[:, :intervals] = result.power_kw
    for row, length in enumerate(offers.rebound_intervals):
        start = intervals + result.release_delay[row]
        back_kw = -result.power_kw[row].sum() * offers.rebound_share[row] / length
        assert not back_kw or start + length <= len(profile)
        change_kw[row, start : start + length] = back_kw
    return [
        flow_with(net, offers.bus, change_kw[:, t], load)
        for t, load in list(enumerate(profile))[first:]
    ]


def portfolio(seed, sites, intervals, total_kw=900, **terms):
    random = np.random.default_rng(seed)
    return [
        Offer(
            f"s{site}",
            price=random.uniform(0.06, 0.1),
            max_kw=[kw] * intervals,
            min_kw=kw / 3,
            bus=int(random.integers(1, 33)),
            reliability=random.uniform(0.7, 1),
            **terms,
        )
        for site, kw in enumerate(random.dirichlet([6] * sites) * total_kw)
    ]


def test_only_sites_behind_the_point_serve_and_its_state_is_pandapower_s(net):
    offers = [
        Offer("behind", 0.2, [90], bus=30),
        Offer("elsewhere", 0.01, [90], bus=17),
        Offer("unattached", 0.01, [90]),
    ]
    result = plan(problem(net, offers, Need.change(-40), point=LATERAL))
    assert result.reasons.tolist() == [Reason.CHOSEN, Reason.NO_RELIEF, Reason.NO_BUS]
    assert result.grid_checked
    for state, flow in ((result.before, solved(net)), (result.after, flow_with(net, [30], [-40]))):
        assert state.loading_percent[0] == pytest.approx(flow.res_line.loading_percent[24])
        assert state.vm_pu[0] == pytest.approx(flow.res_bus.vm_pu[25])
        assert state.power_kw[0] == pytest.approx(1000 * flow.res_line.p_from_mw[24])
    stored = json.loads(json.dumps(result.to_json(), allow_nan=False))
    assert plan(Plan.from_json(stored).problem).to_json() == stored


def test_clearing_costs_what_a_search_with_pandapower_finds(net):
    # Bus 29 draws much reactive power, so a kW shed there frees far more current.
    offers = [Offer("reactive", 0.13, [100], bus=29), Offer("cheap", 0.1, [100], bus=31)]
    result = plan(problem(net, offers, Need.clear(1)))

    def overload(kw, bus):
        return flow_with(net, [bus], [-kw]).res_line.loading_percent[24] - 100

    costs = [o.price * brentq(overload, 0, 100, (o.bus,), xtol=1e-3) / 4 for o in offers]
    assert min(costs) <= result.cost <= 1.002 * min(costs)
    assert list(map(str, result.binding)) == ["overload at line 24 in interval 1"]


@pytest.mark.parametrize(("seed", "sites"), [(0, 15), (2, 60), (3, 900)])
@pytest.mark.parametrize("meshed", [False, True])
def test_every_violation_is_cleared_and_no_further(net, seed, sites, meshed):
    net.line["in_service"] |= meshed
    net.line.loc[24, "max_i_ka"] = 0.92 * solved(net).res_line.i_ka[24]
    limits = Limits(min_vm_pu=net.res_bus.vm_pu.min() + 0.004)
    result = plan(problem(net, portfolio(seed, sites, 1), Need.clear(1), limits=limits))
    [flow] = replay(net, result)
    room = 100 - flow.res_line.loading_percent.max(), flow.res_bus.vm_pu.min() - limits.min_vm_pu
    assert result.status == "planned"
    assert min(room) >= 0
    assert room[0] < 0.5 or room[1] < 5e-4
    assert_terms_hold(result)


def test_a_limit_is_met_by_the_firm_volume_alone(net):
    profile = (1.0, 0.8)
    offers = portfolio(0, 100, 2)
    case = problem(net, offers, Need.limit([880, 880]), profile, policy="balanced", point=LATERAL)
    result = plan(case)
    firm_kw = result.power_kw[:, 0] * result.firm_kw[0] / result.power_kw[:, 0].sum()
    at_point_kw = 1000 * flow_with(net, case.offers.bus, firm_kw).res_line.p_from_mw[24]
    assert 879.5 < at_point_kw <= 880
    assert result.standby
    assert result.chance >= 0.95
    assert not result.power_kw[:, 1].any()


def test_feed_in_is_held_to_its_limits_by_an_increase(net):
    pp.create_sgen(net, 17, 1.6)
    offers = [Offer("near", 0.1, [500], bus=16), Offer("far", 0.09, [500], bus=8)]
    point, profile = Element("line", 12), (0.3,)
    result = plan(problem(net, offers, Need.limit(-1300, increase=True), profile, point=point))
    assert 1000 * replay(net, result, profile)[0].res_line.p_from_mw[12] == pytest.approx(
        -1299.9, abs=0.1
    )
    limits = Limits(max_vm_pu=1.06)
    result = plan(problem(net, offers, Need.clear(1, increase=True), profile, limits))
    assert 1.0599 < replay(net, result, profile)[0].res_bus.vm_pu.max() <= 1.06
    assert list(result.allocations) == ["near"]


@pytest.mark.parametrize("sites", [40, 600])
def test_a_market_sale_causes_no_violation_and_worsens_none(net, sites):
    result = plan(problem(net, portfolio(4, sites, 1, 2500), Need.change(1100)))
    [flow], before = replay(net, result), solved(net).res_line.loading_percent
    assert flow.res_bus.vm_pu.min() >= 0.9
    assert (flow.res_line.loading_percent <= np.maximum(before + 0.01, 100)).all()
    assert result.status == "short"
    assert result.chosen.any()
    assert "would cause or worsen overload at line 24" in result.reason


def test_a_cheap_site_gives_way_to_a_grid_limit_and_cannot_be_pinned_past_it():
    net = feeder33()
    offers = [Offer("weak", 0.01, [9000], bus=17), Offer("strong", 0.1, [900], bus=1)]
    case = problem(net, offers, Need.change(900))
    result = plan(case)
    assert 0.9 <= replay(net, result)[0].res_bus.vm_pu.min() < 0.9001
    assert list(map(str, result.binding)) == ["undervoltage at bus 17 in interval 1"]
    with pytest.raises(
        InputError, match="pinned sites would cause or worsen undervoltage at bus 17"
    ):
        plan(case.revised(pin=["weak"]))


def test_an_increase_that_would_collapse_the_grid_is_cut_back():
    net = feeder33()
    result = plan(problem(net, [Offer("a", 0.1, [50_000], bus=17)], Need.change(50_000)))
    assert 0.9 <= replay(net, result)[0].res_bus.vm_pu.min() < 0.9005
    assert result.status == "short"


@pytest.mark.parametrize(
    ("sites", "after", "status", "staggered"),
    [
        (60, 0.5, "planned", False),
        (60, 0.9, "planned", True),
        (1200, 0.9, "planned", True),
        (60, 0.935, "short", True),
        (1200, 0.935, "short", True),
    ],
)
def test_the_rebound_is_staggered_where_needed(net, sites, after, status, staggered):
    profile = (1.0, 1.0, *[after] * 4)
    offers = portfolio(5, sites, 2, rebound_share=0.6, rebound_intervals=1)
    result = plan(problem(net, offers, Need.change([-70, -70]), profile, point=LATERAL))
    assert (result.status, result.release_delay.any()) == (status, staggered)
    assert max(f.res_line.loading_percent.max() for f in replay(net, result, profile, 2)) <= 100
    assert status == "planned" or ("rebound" in result.reason and result.firm_kw.sum() < -40)


def test_a_violation_out_of_reach_gets_all_the_help_there_is(net):
    offers = [Offer("small", 0.1, [5], bus=30), Offer("useless", 0.1, [50], bus=19)]
    result = plan(problem(net, offers, Need.clear(1)))
    assert (result.status, result.allocations) == ("short", {"small": [-5]})
    assert "the sites that relieve the overload at line 24 offer 5.0 kW" in result.reason
    behind = net.load[net.load.bus >= 25]
    rest_kw = result.shortfall_kw * behind.p_mw / behind.p_mw.sum()
    enough = flow_with(net, [30, *behind.bus], [-5, *rest_kw])
    assert enough.res_line.loading_percent[24] == pytest.approx(100, abs=0.05)


def test_nothing_is_bought_from_a_site_that_only_lifts_the_voltage_before_the_overload(net):
    result = plan(problem(net, [Offer("upstream", 0.1, [900], bus=5)], Need.clear(1)))
    assert (result.allocations, result.reasons.tolist()) == ({}, [Reason.NO_RELIEF])
    [needed_kw] = relief_needed_kw(
        run_flow(result.problem.grid.network, result.problem.grid.loads), LATERAL
    )
    assert (
        f"no site relieves the overload at line 24, which needs {-needed_kw:.1f} kW"
        in result.reason
    )


@pytest.mark.parametrize(
    "device", [{}, {"generator_share": 1}, {"battery_share": 1, "generator_share": 0}]
)
def test_pv_and_batteries_change_reactive_power_as_they_do_and_not_as_the_loads(device):
    net = feeder33()
    net.load.loc[net.load.bus == 17, "q_mvar"] = 0.2
    pv = pp.create_sgen(net, 17, 3.5, -0.2)
    result = plan(
        problem(net, [Offer("a", 0.1, [3000], bus=17, **device)], Need.clear(1, increase=True))
    )
    more_mw = result.power_kw[0, 0] / 1000
    if "battery_share" in device:
        pp.create_storage(net, 17, more_mw, 1)
    else:
        net.sgen.loc[pv, "scaling"] = 1 - more_mw / 3.5
    assert 1.0999 < solved(net).res_bus.vm_pu.max() <= 1.1


@pytest.mark.parametrize("sites", [12, 600])
def test_the_grid_bears_the_standby_on_top_of_all_that_is_dispatched(sites):
    net, profile = feeder33(), (1.0, *[0.6] * 4)
    offers = portfolio(7, sites, 1, 4000, rebound_share=1.0, rebound_intervals=2)
    offers = [replace(o, price=o.price + 0.01 * (o.bus in range(6, 18))) for o in offers]
    result = plan(
        problem(net, offers, Need.change(420), profile, policy="balanced", confidence=0.999)
    )
    everyone = replace(result, power_kw=result.power_kw + result.standby_kw)
    assert result.standby
    assert 0.9 <= min(flow.res_bus.vm_pu.min() for flow in replay(net, everyone, profile)) < 0.905
    assert_terms_hold(result)


def test_a_search_that_is_cut_short_still_leaves_the_grid_safe(monkeypatch):
    monkeypatch.setattr(selection, "RELAXED_ROUNDS", 0)
    monkeypatch.setattr(selection, "WHOLE_ROUNDS", 1)
    net = feeder33()
    offers = [replace(offer, bus=17) for offer in portfolio(0, 20, 1)]
    result = plan(problem(net, offers, Need.change(600)))
    assert replay(net, result)[0].res_bus.vm_pu.min() >= 0.9
    assert result.chosen.any()


def test_an_unknown_bus_names_its_site(net):
    with pytest.raises(InputError, match="Site a is at bus 99"):
        plan(problem(net, [Offer("a", 0.1, [5], bus=99)], Need.clear(1)))


def test_no_stand_in_takes_room_that_an_unnoticed_failure_would_take_away():
    net = feeder33()
    pp.create_sgen(net, 17, 0.9)
    net.line.loc[13, "max_i_ka"] = 1.003 * flow_with(net, [8], [-300]).res_line.i_ka[13]
    network = from_pandapower(net)

    def shed(bus, kw):
        return Devices.unknown(np.array([bus])).change_kva(
            network.loads(), np.array([[-kw]]), np.zeros((1, 1))
        )

    # Shedding at bus 8 lifts the voltage, and so lowers the current that the turbine sends.
    assert flow_with(net, [8, 16], [-300, -1]).res_line.loading_percent[13] < 100
    assert flow_with(net, [16], [-1]).res_line.loading_percent[13] > 100
    guard = Guard(GridCase(network, network.loads()), [shed(8, 300)])
    assert (guard.is_safe(shed(16, 1)), guard.is_safe(shed(9, 20))) == (False, True)
    # A stand-in may be down too, so it makes no room for another.
    guard = Guard(GridCase(network, network.loads()), [shed(20, 1)])
    guard.adopt(shed(8, 300))
    assert (guard.is_safe(shed(16, 1)), guard.is_safe(shed(9, 20))) == (False, True)
