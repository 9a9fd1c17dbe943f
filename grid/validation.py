"""What is wrong with a network: errors stop a power flow, warnings limit what it can show."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from grid.network import Branch, Bus, Element, Kind, Network, Source
from timeseries.errors import InputError

# Converted test cases stand in for "no limit" with ratings such as 99,999 kA.
LARGEST_REAL_RATING_KVA = 2e7
NAMED_AT_MOST = 8


@dataclass(frozen=True)
class Finding:
    code: str
    summary: str
    elements: tuple[Element, ...] = ()
    is_error: bool = False

    def __str__(self) -> str:
        if not self.elements:
            return f"{self.summary}."
        named = ", ".join(map(str, self.elements[:NAMED_AT_MOST]))
        others = len(self.elements) - NAMED_AT_MOST
        return f"{self.summary}: {named}" + (f" and {others} more." if others > 0 else ".")


def validate(network: Network) -> list[Finding]:
    """The network's errors or, when it has none, its warnings."""
    return list(_errors(network)) or list(_warnings(network))


def require_valid(network: Network) -> Network:
    if errors := list(_errors(network)):
        raise InputError(" ".join(map(str, errors)))
    return network


def _errors(network: Network) -> Iterator[Finding]:
    def error(code: str, summary: str, elements: Sequence[Element]) -> Iterator[Finding]:
        if elements:
            yield Finding(code, summary, tuple(elements), is_error=True)

    known = {bus.index for bus in network.buses}
    repeated = [element for element, count in Counter(network.elements).items() if count > 1]
    yield from error("repeated_index", "An index is used twice", repeated)
    loose = [b.element for b in network.branches if not {b.from_bus, b.to_bus} <= known]
    yield from error("bad_reference", "A branch ends at a bus that does not exist", loose)
    named = {source.bus for source in network.sources}.union(*network.couplers)
    absent = [Element(Kind.BUS, index) for index in sorted(named - known)]
    yield from error("bad_reference", "A source or switch is at a bus that does not exist", absent)

    parts: list[Bus | Branch] = [*network.buses, *network.branches]
    impossible = [e for e, part in zip(network.elements, parts, strict=True) if not _sound(part)]
    impossible += [Element(Kind.BUS, s.bus) for s in network.sources if not _sound(s)]
    yield from error("bad_value", "A value is missing or impossible", impossible)
    shorted = [b.element for b in network.branches if b.r_pu == 0 and b.x_pu == 0]
    yield from error("no_impedance", "A branch has no impedance; make it a switch", shorted)
    if not any(source.slack for source in network.sources):
        yield Finding("no_supply", "The network has no external grid or slack bus", is_error=True)


def _sound(part: Bus | Branch | Source) -> bool:
    values = vars(part)
    finite = all(math.isfinite(value) for value in values.values() if isinstance(value, float))
    positive = (values.get(name) for name in ("ratio", "rating_kva", "to_rating_factor", "vm_pu"))
    return finite and all(value is None or value > 0 for value in positive)


def _warnings(network: Network) -> Iterator[Finding]:
    dead = zip(network.elements, network.circuit.supplied, strict=False)
    if islanded := tuple(element for element, supplied in dead if not supplied):
        yield Finding("island", "Cut off from every supply, and left out", islanded)
    if unrated := tuple(
        branch.element
        for branch in network.branches
        if branch.from_closed and branch.to_closed and not _is_rated(branch)
    ):
        yield Finding("missing_rating", "Without a rating, so never found overloaded", unrated)
    for note in network.notes:
        yield Finding("simplified", note)


def _is_rated(branch: Branch) -> bool:
    return branch.rating_kva is not None and branch.rating_kva <= LARGEST_REAL_RATING_KVA
