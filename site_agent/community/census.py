"""Counting nodes. One of them feeds a 1 into the averaging and the rest 0, so the mean is 1/n.

That one is the longest-running node that can be heard. When it dies or is cut off, its beacon
grows old, the next longest-running takes over, and the count starts afresh.
"""

from site_agent.community.messages import Beacon

STEADY_WITHIN = 0.02
STEADY_CYCLES = 8


class Census:
    def __init__(self, node: str, started: int) -> None:
        self._own = self.beacon = Beacon(started, node, 0)
        self.nodes: int | None = None
        """The last count that held steady."""
        self._anchor = 0.0
        self._steady_for = 0

    @property
    def is_seed(self) -> bool:
        return self.beacon is self._own

    @property
    def is_steady(self) -> bool:
        return self._steady_for >= STEADY_CYCLES

    def follows(self, beacon: Beacon) -> bool:
        return beacon[:2] == self.beacon[:2]

    def grow_older(self, members: int) -> bool:
        """Whether the seed was given up."""
        if self.is_seed:
            return False
        started, node, age = self.beacon
        if age < _lifetime(members):
            self.beacon = Beacon(started, node, age + 1)
            return False
        self.beacon, self._steady_for = self._own, 0
        return True

    def hear(self, beacon: Beacon, members: int) -> bool:
        """Whether the seed changed."""
        if beacon >= self.beacon or beacon.node == self._own.node:
            return False
        if beacon.age >= _lifetime(members):
            return False
        is_other = not self.follows(beacon)
        # A hop adds to the age, or two nodes could keep a dead seed's beacon young for ever.
        self.beacon = Beacon(beacon.started, beacon.node, beacon.age + 1)
        if is_other:
            self._steady_for = 0
        return is_other

    def observe(self, mean: float, members: int) -> None:
        # Once a seed has died, the mean sinks to zero, which is no count.
        is_plausible = mean * members * 2 > 1
        if is_plausible and abs(mean - self._anchor) <= STEADY_WITHIN * self._anchor:
            self._steady_for += 1
        else:
            self._anchor, self._steady_for = mean, 0
        if self.is_steady:
            self.nodes = max(1, round(1 / mean))


def _lifetime(members: int) -> int:
    """Long enough to cross the community under heavy loss; its width grows as the logarithm."""
    return 15 + 5 * members.bit_length()
