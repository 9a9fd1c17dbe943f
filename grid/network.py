"""A balanced network as plain data. Impedances are per unit, on 1 MVA and the nominal voltage."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from operator import attrgetter
from typing import Self

import numpy as np

from grid.circuit import Circuit
from grid.documents import Document, Ints
from grid.loads import Loads
from timeseries.errors import InputError


class Kind(StrEnum):
    LINE = "line"
    TRANSFORMER = "transformer"
    BUS = "bus"
    SWITCH = "switch"  # between two buses, with a rating or an impedance


@dataclass(frozen=True)
class Element:
    """A line, transformer, switch or bus, by the index that it has in the network's file."""

    kind: Kind
    index: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", Kind(self.kind))

    def __str__(self) -> str:
        return f"{self.kind} {self.index}"


@dataclass(frozen=True)
class Bus:
    index: int
    nominal_kv: float
    name: str = ""
    x: float | None = None
    y: float | None = None
    load_kw: float = 0.0
    load_kvar: float = 0.0
    generation_kw: float = 0.0
    generation_kvar: float = 0.0
    shunt_kw: float = 0.0  # drawn at 1 pu, as is shunt_kvar
    shunt_kvar: float = 0.0
    # The devices' own kvar per kW, where the totals above mix devices of several kinds.
    load_ratio: float | None = None
    generation_ratio: float | None = None
    netted_kw: float = 0.0  # what storage and negative loads feed in, within load_kw


@dataclass(frozen=True)
class Branch:
    """A pi section behind an ideal transformer at its from end."""

    kind: Kind
    index: int
    from_bus: int
    to_bus: int
    r_pu: float
    x_pu: float
    g_pu: float = 0.0
    b_pu: float = 0.0
    ratio: float = 1.0
    shift_degree: float = 0.0
    # A rating limits the current: it is what that current carries at the bus's nominal voltage.
    rating_kva: float | None = None
    to_rating_factor: float = 1.0  # the to end's rating over the from end's
    from_closed: bool = True
    to_closed: bool = True
    name: str = ""
    from_switch_kva: float | None = None  # the rating of the weakest switch at that end
    to_switch_kva: float | None = None

    @property
    def element(self) -> Element:
        return Element(self.kind, self.index)


@dataclass(frozen=True)
class Source:
    """Holds a bus's voltage. The slack is the upstream grid; any other is a generator."""

    bus: int
    vm_pu: float = 1.0
    va_degree: float = 0.0
    slack: bool = True
    min_kvar: float | None = None  # what a generator can feed in to hold it
    max_kvar: float | None = None


@dataclass(frozen=True)
class Network(Document):
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    sources: tuple[Source, ...]
    couplers: tuple[tuple[int, int], ...] = ()  # pairs of buses joined by a closed switch
    name: str = ""
    notes: tuple[str, ...] = ()  # what the file holds and this model simplifies
    enforces_reactive_limits: bool = False

    @cached_property
    def circuit(self) -> Circuit:
        return Circuit(self)

    @cached_property
    def elements(self) -> tuple[Element, ...]:
        """Every bus, then every branch."""
        buses = (Element(Kind.BUS, bus.index) for bus in self.buses)
        return (*buses, *(branch.element for branch in self.branches))

    def __contains__(self, element: Element) -> bool:
        return element in self._positions

    def position(self, element: Element) -> int:
        """The element's place in `buses` or in `branches`, and so its column in every array."""
        if element not in self:
            raise InputError(f"The network has no {element}.")
        return self._positions[element]

    def bus_positions(self, indices: Iterable[int]) -> Ints:
        distinct, inverse = np.unique(np.fromiter(indices, np.int64), return_inverse=True)
        found = [self.position(Element(Kind.BUS, index)) for index in distinct.tolist()]
        return np.array(found, dtype=np.int64)[inverse]

    def loads(self) -> Loads:
        """The file's own load and generation, as one interval."""
        powers = attrgetter("load_kw", "load_kvar", "generation_kw", "generation_kvar")
        makeup = attrgetter("load_ratio", "generation_ratio", "netted_kw")
        rows = [powers(bus) + makeup(bus) for bus in self.buses]
        return Loads(*np.array(rows, dtype=float).T)

    def with_ratings(self, ratings_kva: Mapping[Element, float]) -> Self:
        branches = list(self.branches)
        for element, rating_kva in ratings_kva.items():
            if element.kind is Kind.BUS or not 0 < rating_kva < np.inf:
                raise InputError(f"{rating_kva} kVA is not a possible rating for {element}.")
            position = self.position(element)
            branches[position] = replace(branches[position], rating_kva=float(rating_kva))
        return replace(self, branches=tuple(branches))

    @cached_property
    def _positions(self) -> dict[Element, int]:
        places = (*range(len(self.buses)), *range(len(self.branches)))
        return dict(zip(self.elements, places, strict=True))
