import numpy as np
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
from tests.grid.examples import feeder33, solved, substation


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


@pytest.mark.parametrize(
    ("loading", "price"), [(94.9, None), (95, 94.54), (106, 110.67), (120, 157.99)]
)
def test_a_loading_gets_the_price_of_its_tier(loading, price):
    assert tier_price(loading, {120: 157.99, 95: 94.54, 105: 110.67}) == price
