"""What peers say to each other. `wire` turns it into bytes."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from site_agent.community.caps import Cap

Vector = NDArray[np.float64]


class MessageKind(IntEnum):
    PUSH = 1
    """Opens an exchange; from a stranger, it also asks for a link. Holds the sender's stake."""
    PULL = 2
    """Closes it. Holds the link's new flow, and the mean of both estimates."""
    PROBE = 3
    """Looks for a part of the community that has been cut off."""
    PART = 4
    """The sender keeps no link with the receiver: it is full, or leaving."""
    CAP = 5


class Beacon(NamedTuple):
    """News of the longest-running node, which seeds the count. The lowest wins."""

    started: int
    node: str
    age: int
    """Cycles and hops since that node sent it."""


class Referral(NamedTuple):
    node: str
    age: int
    """Cycles and hops since anybody heard from it."""


class Message(NamedTuple):
    kind: MessageKind
    beacon: Beacon
    cap_version: int
    vectors: tuple[Vector, ...] = ()
    referrals: tuple[Referral, ...] = ()
    cap: Cap | None = None


Outgoing = list[tuple[str, Message]]
