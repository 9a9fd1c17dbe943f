"""Choosing the sites for an event, with no database. See docs/reference/methods/planning.md.

offers = Offers.of([Offer("bakery", price=0.08, max_kw=[30, 30], bus=17), ...])
result = plan(Problem(offers, Need.change([-20, -25]), interval_minutes=15))
"""

from aggregator.planning.causes import CommonCauses
from aggregator.planning.offers import NO_BUS, Offer, Offers
from aggregator.planning.outcome import Alternative, BindingLimit, Plan, Status
from aggregator.planning.planner import plan
from aggregator.planning.problem import GridCase, Need, NeedKind, Policy, Problem
from aggregator.planning.reasons import Reason

__all__ = [
    "NO_BUS",
    "Alternative",
    "BindingLimit",
    "CommonCauses",
    "GridCase",
    "Need",
    "NeedKind",
    "Offer",
    "Offers",
    "Plan",
    "Policy",
    "Problem",
    "Reason",
    "Status",
    "plan",
]
