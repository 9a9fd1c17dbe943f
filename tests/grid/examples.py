"""Small pandapower nets, and pandapower's own answers for them."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest


@functools.cache
def _published(name):
    return getattr(pandapower.networks, name)()


def published(name):
    return copy.deepcopy(_published(name))


def solved(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def assert_agrees(flow, net, interval=0):
    solved(net)
    np.testing.assert_allclose(flow.vm_pu[interval], net.res_bus.vm_pu, atol=2e-7)
    loading = {
        (kind, index): percent
        for kind, table in (("line", net.res_line), ("transformer", net.res_trafo))
        # pandapower gives NaN, not 0, for a line that is switched off at both ends.
        for index, percent in table.loading_percent.fillna(0).items()
    }
    for index, percent in net.res_switch.loading_percent.dropna().items():
        switch = net.switch.loc[index]
        kind = {"l": "line", "t": "transformer"}.get(switch.et)
        place = (kind, switch.element) if kind else ("switch", index)
        if switch.closed:
            loading[place] = max(loading.get(place, 0), percent)
    places = [(branch.kind, branch.index) for branch in flow.network.branches]
    found = dict(zip(places, flow.loading_percent[interval], strict=True))
    assert {place: found[place] for place in loading} == pytest.approx(loading, abs=1e-4)
    # The power balance holds the losses of switches too.
    fed_mw = -net.res_bus.p_mw.sum()
    assert flow.losses_kw[interval] == pytest.approx(1000 * fed_mw, abs=1e-3)


def feeder33(max_i_ka=0.4):
    """The IEEE 33-bus feeder, which has no ratings of its own."""
    net = published("case33bw")
    net.line["max_i_ka"] = max_i_ka
    return net


@functools.cache
def _substation():
    net = pp.create_empty_network(name="Substation")
    pp.create_bus(net, 110, index=100, name="Grid", geodata=(7.5, 48.25))
    for index in (5, 7, 20, 21, 22, 23):
        pp.create_bus(net, 20, index=index)
    pp.create_bus(net, 0.41, index=30)
    pp.create_bus(net, 20, index=40, in_service=False)
    pp.create_ext_grid(net, 100, vm_pu=1.02, va_degree=10)
    pp.create_transformer(net, 100, 5, "25 MVA 110/20 kV", tap_pos=-2, index=3, name="T1")
    pp.create_transformer(net, 22, 30, "0.4 MVA 20/0.4 kV", index=4, parallel=2, df=0.9)
    net.trafo.loc[4, ["tap_side", "tap_pos", "tap_step_degree"]] = "lv", 1, 20.0
    pp.create_switch(net, 5, 7, "b")
    cable = "NA2XS2Y 1x185 RM/25 12/20 kV"
    ends = [(7, 20), (21, 20), (21, 22), (7, 23), (23, 22), (23, 40)]
    for index, (from_bus, to_bus) in enumerate(ends, 10):
        pp.create_line(net, from_bus, to_bus, 2.5, cable, index=index, parallel=1 + (index == 10))
    pp.create_switch(net, 22, 14, "l", closed=False)
    for bus, p_mw in ((20, 2.0), (21, 1.5), (23, 3.0), (30, 0.5), (40, 1.0)):
        pp.create_load(net, bus, p_mw, p_mw / 3, scaling=0.9)
    pp.create_load(net, 21, 9.0, in_service=False)
    pp.create_sgen(net, 22, 0.8, 0.1, scaling=0.5)
    pp.create_storage(net, 20, -0.2, 1.0)
    pp.create_shunt(net, 23, -0.3, p_mw=0.01, vn_kv=21, step=2, max_step=2)
    pp.create_motor(net, 21, 0.2, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, 20, 0.1, 0.05, 0.02, 0.01)
    return net


def substation():
    """Most supported elements, with sparse indices, a line drawn backwards and an open ring."""
    return copy.deepcopy(_substation())


@functools.cache
def _street():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, [1, 2], [2, 3], [0.4, 0.2], "NAYY 4x150 SE")
    return net


def street():
    """A transformer to bus 1 and two cables in a row, with nothing connected."""
    return copy.deepcopy(_street())
