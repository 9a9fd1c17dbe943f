"""Optimal dispatch: from a node's order to a setpoint for each site and asset, with no database.

boiler = Resource(Kind.LOAD, down_kw=3, up_kw=3, on_off=True)
result = dispatch(Problem([Unit([boiler], price=0.08)], hours=[0.25, 0.25], target_kw=[-3, 0]))
"""

from dvn.dispatch.problem import (
    DEFAULT_ACCURACY_KW,
    Dispatch,
    Problem,
    Resource,
    ResourceKind,
    Unit,
)
from dvn.dispatch.solver import dispatch

__all__ = [
    "DEFAULT_ACCURACY_KW",
    "Dispatch",
    "Problem",
    "Resource",
    "ResourceKind",
    "Unit",
    "dispatch",
]
