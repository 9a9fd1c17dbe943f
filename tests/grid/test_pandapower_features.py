"""What a pandapower file says is either in the flow, as pandapower has it, or named."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

from grid.congestion import Limits
from grid.network import Element, Network
from grid.powerflow import run_flow
from grid.readers import from_pandapower, read_network
from grid.report import summarise
from tests.grid.examples import assert_agrees, published, solved, street, substation
from tests.grid.test_network_files import CASE, as_excel
from timeseries.errors import InputError


def loaded_street():
    net = street()
    pp.create_loads(net, [2, 3], [0.05, 0.03], [0.02, 0.01])
    return net


def warnings_of(network):
    return " ".join(summarise(run_flow(network), Limits())["warnings"])


def set_cells(net, table, **cells):
    for column, value in cells.items():
        net[table][column] = value


def add_step_tables(net):
    steps = np.arange(-2, 3)
    keys = {"id_characteristic": 7, "step": steps}
    net["trafo_characteristic_table"] = pd.DataFrame(
        keys
        | {"voltage_ratio": 1 + steps / 70, "angle_deg": steps / 4}
        | {"vk_percent": 6 + steps / 3, "vkr_percent": 1.2 + steps / 10}
    )
    net["shunt_characteristic_table"] = pd.DataFrame(
        keys | {"q_mvar": -0.003 * steps**2, "p_mw": 0.0001}
    )


def random_net(seed):
    """A low-voltage tree or ring, with a random choice of everything that is honoured."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    net = loaded_street()
    add_step_tables(net)
    for _ in range(rng.integers(1, 5)):
        near, bus = int(rng.integers(1, len(net.bus))), pp.create_bus(net, 0.4)
        pp.create_line(net, near, bus, rng.uniform(0.02, 0.2), "NAYY 4x150 SE", parallel=pick(1, 2))
        pp.create_load(net, bus, rng.uniform(-0.01, 0.02), rng.uniform(0, 0.005))
    ring = pp.create_line(net, 1, bus, 0.3, "NAYY 4x120 SE")
    pp.create_switch(net, bus, ring, "l", closed=pick(True, False), in_ka=pick(np.nan, 0.1))
    pp.create_switch(net, pick(1, 2), 0, "l", in_ka=pick(np.nan, 0.1, 1))
    pp.create_switch(net, 0, 0, "t", in_ka=pick(np.nan, 0.005, 1))
    pp.create_switch(net, 1, 0, "t", in_ka=pick(np.nan, 0.2, 1))
    behind = pp.create_bus(net, 0.4)
    pp.create_switch(net, 2, behind, "b", z_ohm=pick(0, 0.01), in_ka=pick(np.nan, 0.05))
    limits = {"min_q_mvar": -0.002, "max_q_mvar": 0.003, "max_p_mw": 0.008}
    pp.create_sgen(net, behind, 0.012, rng.uniform(-0.006, 0.006), scaling=0.9, **limits)
    for at, vm_pu in ((3, rng.uniform(0.95, 0.98)), (bus, rng.uniform(0.96, 1))):
        for _ in range(pick(0, 1, 1, 2)):
            reach = pick(0.002, 0.02, 0.2)
            pp.create_gen(net, at, 0.01, vm_pu, min_q_mvar=-reach, max_q_mvar=reach, max_p_mw=0.007)
    tabled = {"step_dependency_table": pick(True, False), "id_characteristic_table": 7}
    pp.create_shunt(net, 2, -0.002, step=2, max_step=2, **tabled)
    net.line["temperature_degree_celsius"] = rng.uniform(-10, 90, len(net.line))
    if pick(True, False):
        net.line["alpha"] = pick(0.0037, np.nan)
    # With a second transformer beside it, a phase shift shows in the flow.
    if pick(True, False):
        pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    for changer in ("tap", "tap2"):
        kind = pick("Ratio", "Symmetrical", "Ideal", "Tabular", None)
        percent, degree = pick((1.0, 0), (0, 0.5) if kind == "Ideal" else (1.0, 60))
        cells = {"changer_type": kind, "side": pick("hv", "lv"), "neutral": 0.0}
        cells |= {"step_percent": percent, "step_degree": degree}
        set_cells(net, "trafo", **{f"{changer}_{name}": value for name, value in cells.items()})
        net.trafo[f"{changer}_pos"] = [pick(-2.0, -1.0, 1.0), 0.0][: len(net.trafo)]
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table"]] = pick(True, False), 7
    flags = ("enforce_q_lims", "enforce_p_lims", "consider_line_temperature")
    pp.set_user_pf_options(
        net,
        **{flag: pick(True, np.True_, False) for flag in flags},
        calculate_voltage_angles=pick(True, True, False),
        neglect_open_switch_branches=pick(True, False),
        trafo_model=pick("t", "pi"),
        switch_rx_ratio=pick(2, 0.5),
    )
    return net


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("seed", range(30))
def test_random_networks_agree_with_pandapower(seed):
    net = random_net(seed)
    if seed % 5:
        network = read_network(pp.to_json(net).encode(), "net.json")
    else:
        network = read_network(as_excel(net), "net.xlsx")
    assert_agrees(run_flow(Network.from_json(network.to_json())), net)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_each_interval_has_its_own_generators_at_their_limits():
    net = published("case14")
    pp.set_user_pf_options(net, enforce_q_lims=True)
    network, factors = from_pandapower(net), [0.3, 1.0, 1.4]
    flow = run_flow(network, network.loads().scaled(factors))
    assert len({tuple(row) for row in flow.at_limit}) == 3
    for interval, factor in enumerate(factors):
        net.load["scaling"] = factor
        assert_agrees(flow, net, interval)


@pytest.mark.parametrize(("vm_pu", "q_mvar"), [(1.1, 0.003), (0.5, -0.002)])
def test_a_generator_whose_setpoint_is_out_of_all_reach_stays_at_its_limit(vm_pu, q_mvar):
    net = loaded_street()
    net.line["x_ohm_per_km"] = 0.01
    pp.set_user_pf_options(net, enforce_q_lims=True)
    pp.create_gen(net, 3, 0.005, vm_pu, min_q_mvar=-0.002, max_q_mvar=0.003)
    flow = run_flow(from_pandapower(net))
    net.gen["in_service"] = False
    pp.create_sgen(net, 3, 0.005, q_mvar)
    assert_agrees(flow, net)


def test_an_ideal_switch_between_buses_carries_the_current_of_what_is_behind_it():
    net = substation()
    net.switch.loc[0, "in_ka"] = 0.1
    flow = run_flow(from_pandapower(net))
    assert_agrees(flow, net)
    through_ka = net.res_trafo.i_lv_ka[3]
    assert flow.loading_at(Element("switch", 0))[0] == pytest.approx(1000 * through_ka, rel=1e-5)
    violation = summarise(flow, Limits())["violations"][0]
    assert violation["message"].startswith("switch 0 is loaded")
    assert violation["relief_kw"] < 0


def test_a_switch_still_limits_a_line_that_is_rated_anew():
    net, line = loaded_street(), Element("line", 0)
    pp.create_switch(net, 1, 0, "l", in_ka=0.1)
    network = from_pandapower(net).with_ratings({line: 500})
    expected = solved(net).res_switch.loading_percent[0]
    assert run_flow(network).loading_at(line)[0] == pytest.approx(expected)
    assert warnings_of(network) == "Rated by a weaker switch's in_ka: line 0."


def test_a_file_from_before_changer_types_applies_both_changers():
    net = loaded_street()
    set_cells(net, "trafo", tap_pos=-1.0, tap2_pos=1.0, tap2_neutral=0.0, tap2_side="lv")
    set_cells(net, "trafo", tap2_step_percent=1.0, tap2_changer_type="Ratio")
    typed = net.trafo
    net.trafo = typed.drop(columns=["tap_changer_type", "tap2_changer_type"])
    flow = run_flow(from_pandapower(net))
    net.trafo = typed
    assert_agrees(flow, net)


@pytest.mark.parametrize(
    ("table", "cells", "warning"),
    [
        ("trafo", {"tap_pos": -2.0, "tap_changer_type": None}, "tap_pos is ignored"),
        ("trafo", {"tap_pos": -2.0, "tap_changer_type": "Tabular"}, "tap_pos is ignored"),
        ("trafo", {"tap_pos": -2.0, "tap_side": None}, "tap_pos is ignored"),
        ("trafo", {"tap2_pos": 1.0}, "tap2_pos is ignored"),
        ("trafo", {"tap_dependent_impedance": True}, "tap_dependent_impedance"),
        ("trafo", {"leakage_reactance_ratio_hv": 0.2}, "Leakage ratios"),
        ("line", {"temperature_degree_celsius": 80.0}, "without consider_line_temperature"),
    ],
)
def test_a_column_without_effect_is_named_with_its_element(table, cells, warning):
    net = loaded_street()
    assert warnings_of(from_pandapower(net)) == ""
    set_cells(net, table, **cells)
    said = warnings_of(from_pandapower(net))
    assert warning in said
    assert f": {table} 0" in said


def test_options_and_controllers_that_are_not_followed_are_named():
    net = loaded_street()
    pp.set_user_pf_options(net, algorithm="bfsw", tdpf=False, ac=True, trafo_loading="current")
    assert warnings_of(from_pandapower(net)) == ""
    pp.set_user_pf_options(net, tdpf=True, ac=False, trafo_loading="power", distributed_slack=True)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    assert warnings_of(read_network(pp.to_json(net).encode(), "net.json")) == (
        "These user_pf_options are not followed: tdpf=True, ac=False, trafo_loading=power, "
        "distributed_slack=True. Controllers are not run; taps and powers stay as saved: "
        "controller 0."
    )


def test_generators_that_cannot_do_as_the_flow_assumes_are_named():
    net = loaded_street()
    pp.create_gen(net, 3, 0.0, vm_pu=0.97, min_q_mvar=-0.001, max_q_mvar=0.001)
    assert "does not enforce: bus 3" in warnings_of(from_pandapower(net))
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert warnings_of(from_pandapower(net)) == ""
    net.gen["reactive_capability_curve"] = True
    pp.create_gen(net, 3, 0.0, vm_pu=0.96)
    said = warnings_of(from_pandapower(net))
    assert "reactive_capability_curve: gen 0" in said
    assert "not its own: bus 3" in said


@pytest.mark.parametrize(("limit_mvar", "is_named"), [("0.01", True), ("50", False)])
def test_a_matpower_generator_holds_its_voltage_and_is_named_beyond_its_limit(limit_mvar, is_named):
    generator = f"; 9 0 7 {limit_mvar} -{limit_mvar} 1.02 100 1 10 0];"
    case = CASE.replace("9, 1,", "9, 2,").replace("1 10 0];", f"1 10 0{generator}")
    network = read_network(case.encode(), "small.m")
    assert run_flow(network).vm_pu[0, 2] == pytest.approx(1.02)
    assert ("does not enforce: bus 9" in warnings_of(network)) == is_named


@pytest.mark.parametrize(
    ("options", "table", "cells", "message"),
    [
        ({"consider_line_temperature": True}, "line", {}, "line 0 .* temperature_degree_celsius"),
        ({"enforce_q_lims": 2}, "line", {}, "user_pf_options needs true or false in enforce_q"),
        ({"trafo_model": "gamma"}, "line", {}, "t or pi"),
        ({"enforce_q_lims": True}, "gen", {"min_q_mvar": 1.0, "max_q_mvar": 0.0}, "above.*bus 3"),
        ({}, "switch", {"in_ka": -1.0}, "switch 0 has a negative in_ka"),
        ({}, "trafo", {"tap_dependency_table": True}, "trafo 0 .* id_characteristic_table"),
        (
            {},
            "trafo",
            {"tap_dependency_table": True, "id_characteristic_table": 7},
            "no row for trafo 0 at tap_pos 0",
        ),
        (
            {},
            "trafo",
            {"tap_changer_type": "Ideal", "tap_pos": 1.0, "tap_step_degree": 1.0},
            "trafo 0 .* not both",
        ),
    ],
)
def test_what_has_no_clear_meaning_is_refused_by_name(options, table, cells, message):
    net = loaded_street()
    pp.create_gen(net, 3, 0.0)
    pp.create_switch(net, 1, 0, "l")
    pp.set_user_pf_options(net, **options)
    set_cells(net, table, **cells)
    with pytest.raises(InputError, match=message):
        from_pandapower(net)
