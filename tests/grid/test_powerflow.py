import json

import numpy as np
import pandapower as pp
import pytest

from grid.network import Element, Network
from grid.powerflow import ConvergenceError, run_flow
from grid.readers import from_pandapower
from tests.grid.examples import assert_agrees, feeder33, published, solved, substation
from timeseries.errors import InputError


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["mv_oberrhein", "lv_schutterwald", "case14"])
def test_published_networks_agree_with_pandapower(name):
    net = published(name)
    assert_agrees(run_flow(from_pandapower(net)), net)


@pytest.mark.parametrize("meshed", [False, True])
def test_every_supported_element_agrees_with_pandapower(meshed):
    net = substation()
    net.switch.loc[1, "closed"] = meshed
    assert_agrees(run_flow(from_pandapower(net)), net)


def test_a_generator_holds_its_voltage_behind_a_phase_shifting_transformer():
    net = substation()
    pp.create_gen(net, 21, 1.0, vm_pu=1.03)
    assert_agrees(run_flow(from_pandapower(net)), net)


def test_the_33_bus_feeder_gives_its_published_figures():
    flow = run_flow(from_pandapower(feeder33()))
    assert flow.losses_kw[0] == pytest.approx(202.68, abs=0.005)
    assert flow.voltage_at(Element("bus", 17))[0] == pytest.approx(0.91309, abs=5e-6)
    assert flow.power_at(Element("bus", 0))[0] == pytest.approx(3715 + 202.68, abs=0.005)


def test_each_interval_has_its_own_loads_up_to_the_edge_of_collapse():
    net = feeder33()
    network, factors = from_pandapower(net), [0.3, 1.5, 3.6]
    flow = run_flow(network, network.loads().scaled(factors))
    for interval, factor in enumerate(factors):
        net.load["scaling"] = factor
        assert_agrees(flow, net, interval)


def test_power_is_positive_towards_the_consumers_whichever_way_a_line_is_drawn():
    net = solved(substation())
    flow = run_flow(from_pandapower(net))
    backwards = Element("line", 11)
    assert flow.power_at(backwards)[0] == pytest.approx(1000 * net.res_line.p_to_mw[11])
    assert flow.power_at(backwards)[0] > 0
    assert flow.voltage_at(backwards)[0] == pytest.approx(net.res_bus.vm_pu[21])
    assert flow.power_at(Element("bus", 7))[0] == pytest.approx(-1000 * net.res_trafo.p_lv_mw[3])


def test_an_impossible_load_is_a_clear_error():
    network = from_pandapower(feeder33())
    with pytest.raises(ConvergenceError, match="cannot carry"):
        run_flow(network, network.loads().scaled(10))
    with pytest.raises(InputError, match="finite"):
        network.loads().scaled(np.nan)


def test_a_network_survives_storage():
    network = from_pandapower(substation())
    assert Network.from_json(json.loads(json.dumps(network.to_json(), allow_nan=False))) == network


def test_format_1_stays_readable_and_a_later_one_is_refused():
    stored = {
        "format": 1,
        "buses": [{"index": 1, "nominal_kv": 10}, {"index": 2, "nominal_kv": 10, "load_kw": 900}],
        "branches": [
            {"kind": "line", "index": 1, "from_bus": 1, "to_bus": 2, "r_pu": 0.1, "x_pu": 0}
        ],
        "sources": [{"bus": 1}],
    }
    # V (1 − V) / 0.1 = 0.9
    assert run_flow(Network.from_json(stored)).vm_pu[0] == pytest.approx([1, 0.9])
    with pytest.raises(InputError, match="format"):
        Network.from_json(stored | {"format": 2})
