from dvn.models.nodes import Membership, Order, VirtualNode

__all__ = ["Membership", "Order", "VirtualNode"]
