"""A community's cap: what the platform signs, and what of it a group of sites may take."""

import math
import struct
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple
from uuid import UUID

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from site_agent.community.signing import seal, unseal

# With these, a signed cap fits one datagram.
MAX_STEPS = 64
MAX_BARRED = 64

PURPOSE = b"gridtender cap 1"
HEAD = struct.Struct("!16sQIIddIBB")
STEP = struct.Struct("!Id")


class CapStep(NamedTuple):
    """From `start` (Unix seconds) to the next step. Infinite power means no cap."""

    start: int
    power_kw: float


@dataclass(frozen=True)
class Cap:
    """The schedule, and the roster that it is shared by. Of two, the higher version wins."""

    community: UUID
    version: int
    expires: int
    members: int
    size_kw: float
    steps: tuple[CapStep, ...] = ()
    silent_share: float = 0.0
    """The part of its size that a site which cannot be heard is taken to draw."""
    barred: tuple[int, ...] = ()
    """Numbers of passes that were withdrawn."""
    passes_from: int = 0
    """Passes issued before this are void, which covers whatever `barred` has no room for."""
    signed: bytes = field(default=b"", compare=False, repr=False)

    def lowest_kw(self, start: float, end: float) -> float:
        """The lowest cap from `start` to `end`; infinite where there is none."""
        if start >= self.expires:
            return math.inf
        first = max(0, bisect_right(self.steps, (start, math.inf)) - 1)
        last = bisect_right(self.steps, (min(end, self.expires - 1), math.inf))
        return min([step.power_kw for step in self.steps[first:last]], default=math.inf)

    def allowance(self, cap_kw: float, present_kw: float) -> float:
        """What sites whose sizes add up to `present_kw` may draw, per kW of size.

        The others may be cut off and using their share, or be stopped and drawing as they like.
        The worse of the two is set aside, so no count is needed for the parts to stay under the
        cap together: the result is never above an even share.
        """
        even = cap_kw / self.size_kw
        absent_kw = self.size_kw - present_kw
        if absent_kw <= 0 or present_kw <= 0:
            return even
        return (cap_kw - absent_kw * max(even, self.silent_share)) / present_kw


def sign_cap(cap: Cap, key: Ed25519PrivateKey) -> bytes:
    if len(cap.steps) > MAX_STEPS or len(cap.barred) > MAX_BARRED:
        raise ValueError("The cap would not fit a datagram.")
    head = HEAD.pack(
        *(cap.community.bytes, cap.version, cap.expires, cap.members, cap.size_kw),
        *(cap.silent_share, cap.passes_from, len(cap.steps), len(cap.barred)),
    )
    steps = b"".join(STEP.pack(*step) for step in cap.steps)
    return seal(PURPOSE, head + steps + struct.pack(f"!{len(cap.barred)}I", *cap.barred), key)


def open_cap(signed: bytes, community: UUID, key: Ed25519PublicKey) -> Cap:
    body = unseal(PURPOSE, signed, community, key)
    _, version, expires, members, size_kw, silent, since, steps, barred = HEAD.unpack_from(body)
    steps_end = HEAD.size + steps * STEP.size
    return Cap(
        *(community, version, expires, members, size_kw),
        steps=tuple(map(CapStep._make, STEP.iter_unpack(body[HEAD.size : steps_end]))),
        silent_share=silent,
        barred=struct.unpack(f"!{barred}I", body[steps_end:]),
        passes_from=since,
        signed=signed,
    )
