import json

import numpy as np
import pandapower as pp
import pytest

from grid.documents import decode, encode
from grid.loads import Loads
from grid.network import Network
from grid.powerflow import run_flow
from grid.readers import from_pandapower
from tests.grid.examples import solved, street

BESIDE_A_LOAD = {
    "discharging": lambda net: pp.create_storage(net, 2, -0.01, 1),
    "exporting": lambda net: pp.create_storage(net, 2, -0.03, 1, q_mvar=0.002),
    "charging": lambda net: pp.create_storage(net, 2, 0.02, 1),
    "negative load": lambda net: pp.create_load(net, 2, -0.01),
    "capacitor": lambda net: pp.create_load(net, 2, 0, -0.02),
    "ward": lambda net: pp.create_ward(net, 2, -0.009, 0.01, 0, 0),
}


@pytest.mark.parametrize("device", BESIDE_A_LOAD)
def test_a_load_grows_at_its_own_power_factor_whatever_stands_beside_it(device):
    net = street()
    load = pp.create_load(net, 2, 0.0101, 0.004)
    BESIDE_A_LOAD[device](net)
    network = Network.from_json(from_pandapower(net).to_json())
    flow = run_flow(network, network.loads().changed(np.array([0, 0, 5.0, 0])))
    net.load.loc[load, "scaling"] = 15.1 / 10.1
    assert flow.vm_pu[0] == pytest.approx(solved(net).res_bus.vm_pu.to_numpy(), abs=1e-8)


@pytest.mark.parametrize(("table", "sign"), [("sgen", 1), ("load", -1)])
def test_a_generator_is_curtailed_at_its_own_power_factor(table, sign):
    net = street()
    getattr(pp, f"create_{table}")(net, 2, sign * 0.06, sign * -0.015)
    pp.create_load(net, 2, 0.002, 0.001)
    pp.create_sgen(net, 2, 0, 0.005)
    pp.create_storage(net, 2, -0.01, 1)
    network = from_pandapower(net)
    loads, change_kw = network.loads(), np.array([0, 0, 30.0, 0])
    assert loads.curtailable_share.tolist() == [[0, 0, 1, 0]]
    flow = run_flow(network, loads.moved(change_kw, change_kw * loads.generation_kvar_per_kw))
    net[table].loc[0, "scaling"] = 0.5
    assert flow.vm_pu[0] == pytest.approx(solved(net).res_bus.vm_pu.to_numpy(), abs=1e-8)
    assert not loads.scaled(0, 0).generation_kvar_per_kw.any()


def test_an_increase_beside_a_discharging_battery_is_taken_as_less_discharge():
    net = street()
    pp.create_load(net, 2, 0.0101, 0.004)
    pp.create_storage(net, 2, -0.01, 1)
    network = from_pandapower(net)
    loads, change_kw = network.loads().scaled(), np.array([0, 0, 5.0, 0])
    assert loads.curtailable_share.tolist() == [[0, 0, 1, 0]]
    flow = run_flow(network, loads.moved(change_kw, change_kw * loads.generation_kvar_per_kw))
    net.storage["p_mw"] = -0.005
    assert flow.vm_pu[0] == pytest.approx(solved(net).res_bus.vm_pu.to_numpy(), abs=1e-8)


def test_totals_that_no_device_could_have_give_no_ratio():
    loads = Loads([0.1, -20, 0, 10], [4, 5, 5, 4], [0, 0, 0.01, 50], [0, 0, 9, -10])
    assert loads.kvar_per_kw.tolist() == [[0, 0, 0, 0.4]]
    assert loads.generation_kvar_per_kw.tolist() == [[0, 0, 0, -0.2]]
    assert loads.curtailable_share.tolist() == [[0, 1, 1, 1]]


def test_a_move_keeps_both_ratios_and_survives_storage():
    released = {"load_kw": [[10]], "load_kvar": [[4]], "generation_kw": [[50]]}
    loads = decode(Loads, released | {"generation_kvar": [[-10]]})
    for kept in (loads, loads.moved(np.array([[-10.0], [7.0]]), np.array([[1.0], [0.0]]))[0]):
        opened = decode(Loads, json.loads(json.dumps(encode(kept), allow_nan=False)))
        assert (opened.kvar_per_kw.item(), opened.generation_kvar_per_kw.item()) == (0.4, -0.2)
    assert (opened.load_kw.item(), opened.load_kvar.item()) == (0, 5)
