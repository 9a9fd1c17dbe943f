"""Sites that are too small to prove their part alone are settled together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from aggregator.models.settlement import Remark
from aggregator.settlement.claims import Claim, error_together_kwh
from aggregator.settlement.payments import Balance, Performance
from feids.models.contract import SettlementRule

# Between the errors of two sites that are next to each other in size.
UNLIKE_SIZE = 5


@dataclass(frozen=True, eq=False)
class Pool:
    """Each member counts as having given the same share of its order."""

    members: Sequence[Claim]

    @cached_property
    def balance(self) -> Balance:
        return sum((member.balance for member in self.members), Balance())

    @cached_property
    def error_kwh(self) -> float:
        return error_together_kwh(self.members) or 0.0

    def steps_of(self, member: Claim) -> list[Performance]:
        share = float(self.balance.moved_kwh / self.balance.wanted_kwh)
        return [replace(step, measured_kw=share * step.ordered_kw) for step in member.steps]

    def error_of(self, member: Claim) -> float:
        return self.error_kwh * float(member.balance.wanted_kwh / self.balance.wanted_kwh)

    def to_json(self) -> dict[str, Any]:
        return {
            "sites": len(self.members),
            "ordered_kwh": float(self.balance.wanted_kwh),
            "moved_kwh": float(self.balance.moved_kwh),
            "error_kwh": round(self.error_kwh, 6),
        }


def pools_of(claims: Sequence[Claim]) -> dict[Claim, Pool]:
    """Those who never accepted their invitation pool apart, and so cannot live off the others."""
    groups = defaultdict(list)
    for claim in filter(_joins, claims):
        groups[claim.is_bound].append(claim)
    alike = (members for group in groups.values() for members in _of_like_size(group))
    pools = [Pool(members) for members in alike if len(members) > 1]
    return {member: pool for pool in pools for member in pool.members}


def _of_like_size(claims: Sequence[Claim]) -> list[list[Claim]]:
    """A large building's noise would drown all that some homes could prove together."""
    groups: list[list[Claim]] = []
    last_kwh = 0.0
    for claim in sorted(claims, key=lambda claim: claim.error_kwh or 0):
        error_kwh = claim.error_kwh or 0
        if not groups or error_kwh > UNLIKE_SIZE * last_kwh:
            groups.append([])
        groups[-1].append(claim)
        last_kwh = error_kwh
    return groups


def _joins(claim: Claim) -> bool:
    """A site that is known not to have taken part, or not all the time, stands alone."""
    if claim.rules.rule is SettlementRule.PER_INTERVAL or claim.error_kwh is None:
        return False
    took_part = not claim.has_left and Remark.SENT_LATE not in claim.remarks
    return took_part and 0 < claim.balance.wanted_kwh <= claim.error_kwh
