"""Flow updating: every node learns the mean of all nodes' values.

A node keeps its value, and a flow towards each neighbour. What it holds is the value less those
flows. An exchange restates a link's whole flow rather than sending a change, so the next one
mends whatever a lost message left uneven, and forgetting a link undoes all that crossed it.
"""

import numpy as np

from site_agent.community.messages import Vector

# Moving more than would level two nodes carries a difference onward, where levelling lets half
# of it fall back. Much more than this rings when replies are lost.
OVERSHOOT = 1.35
# The overshoot makes single exchanges jumpy, so the estimate averages the latest few.
SMOOTHING = 0.7


class Flows:
    """Arrays are never changed in place, since messages share them."""

    def __init__(self, width: int) -> None:
        self._nothing = self._value = self._held = self.mean = np.zeros(width)
        self._towards: dict[str, Vector] = {}

    def feed(self, value: Vector) -> None:
        self._held = self._held + (value - self._value)
        self._value = value
        if not self._towards:
            self.mean = value

    def stake(self, neighbour: str) -> Vector:
        """What this node would hold without that link."""
        return self._held + self._towards.get(neighbour, self._nothing)

    def level(self, neighbour: str, their_stake: Vector) -> tuple[Vector, Vector]:
        """Answer a push: the link's new flow, and the mean of the two nodes."""
        middle = (self.stake(neighbour) + their_stake) * 0.5
        flow = self._towards.get(neighbour, self._nothing) + (self._held - middle) * OVERSHOOT
        self.agree(neighbour, flow, middle)
        return flow, middle

    def agree(self, neighbour: str, flow: Vector, middle: Vector) -> None:
        self._held = self.stake(neighbour) - flow
        self._towards[neighbour] = flow
        self.mean = self.mean + (middle - self.mean) * SMOOTHING

    def forget(self, neighbour: str) -> None:
        self._towards.pop(neighbour, None)
        self._recount()

    def restart(self, column: int) -> None:
        """Forget all that has flowed in one column."""
        kept = np.arange(len(self._value)) != column
        self._towards = {neighbour: flow * kept for neighbour, flow in self._towards.items()}
        self.mean = self.mean * kept
        self._recount()

    def _recount(self) -> None:
        self._held = self._value - sum(self._towards.values(), self._nothing)
        if not self._towards:
            self.mean = self._value
