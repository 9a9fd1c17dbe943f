"""A balanced network as plain data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Self

import numpy as np

from grid.circuit import Circuit
from grid.documents import Document, Ints
from grid.elements import Branch, Bus, Element, Kind, Source
from grid.loads import Loads
from timeseries.errors import InputError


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
        return Circuit(self.buses, self.branches, self.sources, self.couplers, self.bus_positions)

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
