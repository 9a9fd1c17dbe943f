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
        return listed(self.summary, self.elements)


def listed(summary: str, things: Sequence[object]) -> str:
    if not things:
        return f"{summary}."
    named, others = ", ".join(map(str, things[:NAMED_AT_MOST])), len(things) - NAMED_AT_MOST
    return f"{summary}: {named}" + (f" and {others} more." if others > 0 else ".")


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
    crossed = [
        Element(Kind.BUS, s.bus)
        for s in (network.sources if network.enforces_reactive_limits else ())
        if s.min_kvar is not None and s.max_kvar is not None and s.min_kvar > s.max_kvar
    ]
    yield from error("bad_value", "A generator's min_q_mvar is above its max_q_mvar", crossed)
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
    by_switch = zip(network.branches, network.circuit.rated_by_switch, strict=True)
    if weakened := tuple(branch.element for branch, is_weakened in by_switch if is_weakened):
        yield Finding("switch_rating", "Rated by a weaker switch's in_ka", weakened)
    if disputed := _disputed_voltages(network):
        yield Finding("setpoint", "Held at another source's voltage, not its own", disputed)
    for note in network.notes:
        yield Finding("simplified", note.removesuffix("."))


def _disputed_voltages(network: Network) -> tuple[Element, ...]:
    nodes = network.circuit.node[network.bus_positions(source.bus for source in network.sources)]
    return tuple(
        Element(Kind.BUS, source.bus)
        for source, node in zip(network.sources, nodes, strict=True)
        if node >= 0 and not math.isclose(abs(network.circuit.setpoint[node]), source.vm_pu)
    )


def _is_rated(branch: Branch) -> bool:
    ratings = (branch.rating_kva, branch.from_switch_kva, branch.to_switch_kva)
    return any(kva is not None and kva <= LARGEST_REAL_RATING_KVA for kva in ratings)
