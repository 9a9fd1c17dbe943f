from dvn.models.nodes import Membership, Order, VirtualNode
from dvn.models.watch import Negotiator, Trust, Watch

__all__ = ["Membership", "Negotiator", "Order", "Trust", "VirtualNode", "Watch"]
