"""pandapower's verdict on each re-dispatch."""

import math
from collections.abc import Sequence

import numpy as np
import pandapower
from pandapower.networks import case33bw

from benchmarks.delivery.events import LIMITS, SimulatedEvent
from grid.documents import Floats

# One flow of many unconnected copies of the feeder takes little longer than a flow of one.
COPIES = 64
# The grid check lets a violation that was there already grow by a hundredth of a percent.
SLACK_PERCENT, SLACK_PU = 0.02, 2e-5


class Referee:
    def __init__(self) -> None:
        feeder = case33bw()
        self.lines, self.volt_kv = feeder.line[feeder.line.in_service], feeder.bus.vn_kv[0]
        self.net = net = pandapower.create_empty_network()
        buses = pandapower.create_buses(net, COPIES * len(feeder.bus), self.volt_kv)
        pandapower.create_loads(net, buses, 0.0)
        for copy in buses.reshape(COPIES, -1):
            pandapower.create_ext_grid(net, copy[0])
            ends = copy[self.lines.from_bus], copy[self.lines.to_bus]
            terms = self.lines[["length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"]]
            pandapower.create_lines_from_parameters(net, *ends, *terms.to_numpy().T, 1.0)

    def violations(self, event: SimulatedEvent, steps: Sequence[tuple[Floats, Floats]]) -> int:
        """The limits that are broken after a step, and more than before it or with no event.

        A step is each site's reduction before and after a re-dispatch.
        """
        states = np.array([0 * event.planned_kw, *(kw for step in steps for kw in step)])
        batches = np.split(states, range(COPIES, len(states), COPIES))
        stress = np.vstack([self._stress(event, batch) for batch in batches])
        excused = np.maximum(stress[0], stress[1::2]).clip(0)
        return int((stress[2::2] > excused + 1).sum())

    def _stress(self, event: SimulatedEvent, reduction_kw: Floats) -> Floats:
        """States × limits: how far each is passed, in units of the slack."""
        net, loads = self.net, event.case.loads
        padded_kw = np.resize(reduction_kw, (COPIES, reduction_kw.shape[1]))
        loads = loads.changed(loads.sum_by_bus(event.bus, -padded_kw.T))
        net.load["p_mw"] = (loads.load_kw - loads.generation_kw).ravel() / 1000
        net.load["q_mvar"] = loads.load_kvar.ravel() / 1000
        kva = {branch.index: branch.rating_kva for branch in event.case.network.branches}
        rated_kva = np.array([kva[line] for line in self.lines.index], dtype=float)
        net.line["max_i_ka"] = np.tile(rated_kva / 1000 / (math.sqrt(3) * self.volt_kv), COPIES)
        pandapower.runpp(net, numba=False, init="flat")
        loading = net.res_line.loading_percent.to_numpy().reshape(COPIES, -1)
        vm_pu = net.res_bus.vm_pu.to_numpy().reshape(COPIES, -1)
        limits = [
            (loading - LIMITS.max_loading_percent) / SLACK_PERCENT,
            (LIMITS.min_vm_pu - vm_pu) / SLACK_PU,
            (vm_pu - LIMITS.max_vm_pu) / SLACK_PU,
        ]
        return np.hstack(limits)[: len(reduction_kw)]
