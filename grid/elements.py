"""A network's parts. Impedances are per unit, on 1 MVA and the nominal voltage."""

from dataclasses import dataclass
from enum import StrEnum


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
