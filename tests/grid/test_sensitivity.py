import numpy as np
import pandapower as pp
import pytest

from grid import sensitivity
from grid.network import Element
from grid.powerflow import run_flow
from grid.readers import from_pandapower
from grid.sensitivity import Jacobian
from tests.grid.examples import feeder33, solved, substation


@pytest.mark.parametrize("max_q_mvar", [None, 0.1, 100], ids=["no generator", "at limit", "free"])
@pytest.mark.parametrize(("column", "attribute"), [("p_mw", "per_kw"), ("q_mvar", "per_kvar")])
def test_sensitivities_match_pandapower_s_finite_differences_in_a_ring(
    column, attribute, max_q_mvar
):
    net = substation()
    net.switch["closed"] = True
    if max_q_mvar:
        pp.create_gen(net, 21, 0.5, vm_pu=1.04, min_q_mvar=-100, max_q_mvar=max_q_mvar)
        pp.set_user_pf_options(net, enforce_q_lims=True)
    network = from_pandapower(net)
    jacobian = Jacobian(run_flow(network))
    line = Element("line", 11)
    limited = jacobian.limited([Element("bus", 30), line, Element("transformer", 3)])
    slopes = np.vstack([getattr(limited, attribute), getattr(jacobian.power(line), attribute)])

    probe = pp.create_load(net, 22, 0.0)
    results = []
    for step in (-0.0005, 0.0005):
        net.load.loc[probe, column] = step
        solved(net)
        loadings = net.res_line.loading_percent[11], net.res_trafo.loading_percent[3]
        results.append([net.res_bus.vm_pu[30], *loadings, 1000 * net.res_line.p_to_mw[11]])
    expected = np.diff(results, axis=0)[0]
    assert slopes[:, network.position(Element("bus", 22))] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("dense_up_to", [200, 0])
def test_modes_are_those_of_pandapower_s_reduced_jacobian(monkeypatch, dense_up_to):
    monkeypatch.setattr(sensitivity, "DENSE_MODES_UP_TO", dense_up_to)
    net = solved(feeder33())
    full = net._ppc["internal"]["J"].toarray() * net.sn_mva
    reduced = full[32:, 32:] - full[32:, :32] @ np.linalg.solve(full[:32, :32], full[:32, 32:])
    values, right = np.linalg.eig(reduced)
    order = np.argsort(values.real)[:2]

    modes = Jacobian(run_flow(from_pandapower(net))).modes(2)
    for mode, index in zip(modes, order, strict=True):
        assert mode.eigenvalue == pytest.approx(values[index].real, rel=1e-4)
        shares = (right[:, index] * np.linalg.inv(right)[index]).real
        assert mode.participation[1:] == pytest.approx(shares, abs=1e-4)
    assert modes[0].weak_buses[0] == 17
