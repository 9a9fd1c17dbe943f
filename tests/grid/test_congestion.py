import numpy as np
import pandapower as pp
import pytest

from grid.congestion import (
    Breach,
    Limits,
    find_violations,
    relief_needed_kw,
    relieving_buses,
    tier_price,
)
from grid.network import Element
from grid.powerflow import run_flow
from grid.readers import from_pandapower
from tests.grid.examples import feeder33, solved, street, substation


def test_violations_are_those_that_pandapower_finds():
    net = feeder33(0.15)
    network, limits = from_pandapower(net), Limits(100, 0.92, 0.998)
    found = find_violations(run_flow(network, network.loads().scaled([0.5, 1.0])), limits)
    solved(net)
    expected = {
        Breach.OVERLOAD: net.res_line.query("loading_percent > 100"),
        Breach.UNDERVOLTAGE: net.res_bus.query("vm_pu < 0.92"),
        Breach.OVERVOLTAGE: net.res_bus.query("vm_pu > 0.998"),
    }
    for kind, table in expected.items():
        indices = {v.element.index for v in found if v.kind is kind and v.interval == 1}
        assert indices == set(table.index) != set()
    assert {v.kind for v in found if v.interval == 0} == {Breach.OVERVOLTAGE}
    assert str(found[0]) == "line 0 is loaded to 140.2% (limit 100%)"


def test_only_the_buses_behind_a_branch_relieve_it():
    network = from_pandapower(substation())
    assert relieving_buses(network, Element("line", 11)) == {21: 1, 22: 1, 30: 1}
    assert relieving_buses(network, Element("transformer", 4)) == {30: 1}
    assert relieving_buses(network, Element("line", 14)) == {}


def test_in_a_ring_a_bus_relieves_by_the_share_that_passes():
    net = substation()
    net.switch["closed"] = True
    # Five equal cables, one of them doubled, make a ring of 4.5 lengths.
    expected = {20: 0.5 / 4.5, 21: 1.5 / 4.5, 22: 2.5 / 4.5, 30: 2.5 / 4.5, 23: 3.5 / 4.5}
    shares = relieving_buses(from_pandapower(net), Element("line", 13))
    assert shares == pytest.approx(expected, abs=0.006)


def test_a_bus_is_relieved_by_the_resistance_that_others_share_with_it():
    net = feeder33()
    shares = relieving_buses(from_pandapower(net), Element("bus", 12))
    ohms = net.line.r_ohm_per_km
    assert shares[12] == shares[17] == 1
    assert shares[32] == pytest.approx(ohms[:5].sum() / ohms[:12].sum(), abs=0.006)
    assert 21 not in shares


def test_the_relief_needed_brings_a_line_to_its_rating_by_pandapower():
    net = feeder33()
    net.line.loc[24, "max_i_ka"] = 0.055
    network = from_pandapower(net)
    flow = run_flow(network, network.loads().scaled([0.5, 1.0]))
    relief_kw = relief_needed_kw(flow, Element("line", 24))
    assert relief_kw[0] == 0

    behind = net.load.bus >= 25
    net.load.loc[behind, "scaling"] = 1 + relief_kw[1] / 1000 / net.load.p_mw[behind].sum()
    assert solved(net).res_line.loading_percent[24] == pytest.approx(100, abs=1e-3)


def test_feed_in_is_relieved_by_an_increase_and_reactive_overload_by_nothing():
    net = substation()
    net.sgen.loc[0, ["p_mw", "scaling"]] = 16.0, 1.0
    assert relief_needed_kw(run_flow(from_pandapower(net)), Element("line", 12))[0] > 0
    net.sgen.loc[0, ["p_mw", "q_mvar"]] = 0.0, 20.0
    net.load["q_mvar"] = 0.0
    assert np.isnan(relief_needed_kw(run_flow(from_pandapower(net)), Element("line", 12))[0])


@pytest.mark.parametrize("kvar_per_kw", [0, -0.15, 0.2])
@pytest.mark.parametrize("point", [Element("bus", 3), Element("line", 0)], ids=str)
def test_the_relief_of_feed_in_is_what_pandapower_needs_curtailed(point, kvar_per_kw):
    net = street()
    pp.create_sgens(net, [2, 3], [0.09, 0.16], [0.09 * kvar_per_kw, 0.16 * kvar_per_kw])
    pp.create_loads(net, [1, 3], [0.03, 0.002], [0.01, 0.001])
    pp.create_storage(net, 3, 0.01, 1)
    net.ext_grid["vm_pu"] = 1.03
    relief_kw = relief_needed_kw(run_flow(from_pandapower(net)), point)[0]
    shares = relieving_buses(from_pandapower(net), point)
    net.sgen["scaling"] = 1 - relief_kw / (90 * shares[2] + 160 * shares[3])
    solved(net)
    if point.kind == "bus":
        assert net.res_bus.vm_pu[3] == pytest.approx(1.1, abs=1e-6)
    else:
        assert net.res_line.loading_percent[0] == pytest.approx(100, abs=1e-3)


def test_load_is_added_once_all_generation_is_curtailed():
    net = street()
    net.ext_grid["vm_pu"] = 1.12
    pp.create_sgen(net, 3, 0.005, -0.002)
    pp.create_load(net, 3, 0.004, 0.002)
    relief_kw = relief_needed_kw(run_flow(from_pandapower(net)), Element("bus", 3))[0]
    net.sgen["scaling"], net.load["scaling"] = 0.0, 1 + (relief_kw - 5) / 4
    assert solved(net).res_bus.vm_pu[3] == pytest.approx(1.1, abs=1e-6)


def test_a_bus_whose_generator_is_at_its_limit_is_relieved_by_its_neighbours():
    net = street()
    pp.create_load(net, 2, 0.19, 0.05)
    pp.create_gen(net, 3, 0.0, vm_pu=0.99, min_q_mvar=-0.04, max_q_mvar=0.01)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    network, point = from_pandapower(net), Element("bus", 3)
    relief_kw = relief_needed_kw(run_flow(network), point)[0]
    net.load["scaling"] = 1 + relief_kw / 190 / relieving_buses(network, point)[2]
    assert solved(net).res_bus.vm_pu[3] == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize(
    ("loading", "price"), [(94.9, None), (95, 94.54), (106, 110.67), (120, 157.99)]
)
def test_a_loading_gets_the_price_of_its_tier(loading, price):
    assert tier_price(loading, {120: 157.99, 95: 94.54, 105: 110.67}) == price
