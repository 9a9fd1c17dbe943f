from dvn.models.forecasts import NodeForecast
from dvn.models.jobs import Job
from dvn.models.nodes import Membership, Order, VirtualNode
from dvn.models.proposals import Proposal
from dvn.models.watch import Negotiator, Trust, Watch

__all__ = [
    "Job",
    "Membership",
    "Negotiator",
    "NodeForecast",
    "Order",
    "Proposal",
    "Trust",
    "VirtualNode",
    "Watch",
]
