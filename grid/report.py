"""One solved interval in plain values, for the `powerflow` command and the network's page."""

from typing import Any

import numpy as np

from grid.congestion import Limits, find_violations, relief_needed_kw
from grid.documents import Floats, encode
from grid.network import Element, Kind
from grid.powerflow import Flow, beyond_reactive_limits
from grid.sensitivity import Jacobian
from grid.validation import listed, validate

LISTED_AT_MOST = 10
UNENFORCED = "A generator is beyond its reactive limits, which the file does not enforce"


def summarise(flow: Flow, limits: Limits) -> dict[str, Any]:
    vm_pu, loading = flow.vm_pu[0], flow.loading_percent[0]
    violations = []
    for rank, violation in enumerate(find_violations(flow, limits)):
        is_listed = rank < LISTED_AT_MOST
        relief_kw = relief_needed_kw(flow, violation.element, limits) if is_listed else np.array([])
        violations.append(
            encode(violation) | {"message": str(violation), "relief_kw": _largest(relief_kw)}
        )
    buses = flow.network.buses
    warnings = [str(finding) for finding in validate(flow.network)]
    if strained := beyond_reactive_limits(flow):
        warnings.append(listed(UNENFORCED, strained))
    return {
        "min_vm_pu": float(np.nanmin(vm_pu)),
        "min_vm_bus": buses[np.nanargmin(vm_pu)].index,
        "max_vm_pu": _largest(vm_pu),
        "max_loading_percent": _largest(loading),
        "losses_kw": float(flow.losses_kw[0]),
        "violations": violations,
        "warnings": warnings,
        "vm_pu": {bus.index: value for bus, value in zip(buses, encode(vm_pu), strict=True)},
    }


def weak_buses(flow: Flow) -> dict[str, Any]:
    jacobian = Jacobian(flow)
    modes = jacobian.modes()
    rows = []
    for index in modes[0].weak_buses[:LISTED_AT_MOST] if modes else ():
        bus = Element(Kind.BUS, index)
        position, voltage = flow.network.position(bus), jacobian.limited([bus])
        rows.append(
            {
                "bus": index,
                "participation": float(modes[0].participation[position]),
                "dv_dp_pu_per_kw": float(voltage.per_kw[0, position]),
                "dv_dq_pu_per_kvar": float(voltage.per_kvar[0, position]),
            }
        )
    return {"smallest_eigenvalue": modes[0].eigenvalue if modes else None, "weak_buses": rows}


def _largest(values: Floats) -> float | None:
    return None if np.isnan(values).all() else float(np.nanmax(values))
