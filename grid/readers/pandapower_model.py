"""pandapower's elements as buses and pi sections, by the models in its documentation."""

import cmath
import json
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from grid.network import Branch, Bus, Kind, Network, Source
from grid.readers.devices import Device, bus_powers
from grid.readers.pandapower_files import Row, Tables
from timeseries.errors import InputError

# Leaving one of these out would give a wrong flow that looks right.
UNSUPPORTED = (
    *("trafo3w", "impedance", "xward", "dcline", "tcsc", "svc", "ssc", "vsc"),
    *("asymmetric_load", "asymmetric_sgen"),
)


def build_network(tables: Tables) -> Network:
    if not tables["bus"]:
        raise InputError("This is not a pandapower network: it has no buses.")
    for table in UNSUPPORTED:
        for row in _in_service(tables[table]):
            raise InputError(f"{row} is of a kind that is not supported; replace or disable it.")
    try:
        return _Builder(tables).network()
    except (ZeroDivisionError, OverflowError) as error:
        raise InputError("A voltage or a rated power is zero or out of range.") from error


class _Builder:
    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.kv = {row.index: row.number("vn_kv") for row in tables["bus"]}
        self.live = {row.index for row in _in_service(tables["bus"])}
        self.open_ends = {
            (str(switch.get("et")), switch.reference("element"), self.bus(switch))
            for switch in tables["switch"]
            if not switch.flag("closed", True)
        }

    def network(self) -> Network:
        branches = (
            *map(self.line, self.tables["line"]),
            *map(self.transformer, self.tables["trafo"]),
        )
        return Network(
            buses=tuple(self.buses()),
            branches=branches,
            sources=tuple(source for source in self.sources() if source.bus in self.live),
            couplers=tuple(pair for pair in self.couplers() if set(pair) <= self.live),
            name=_name(self.tables.settings),
            notes=tuple(self.notes()),
        )

    def bus(self, row: Row, column: str = "bus") -> int:
        index = row.reference(column)
        if index not in self.kv:
            raise InputError(f"{row} refers to bus {index}, which does not exist.")
        return index

    def buses(self) -> Iterator[Bus]:
        devices: dict[int, list[Device]] = defaultdict(list)
        for row, role, mva in self.powers():
            devices[self.bus(row)].append(Device(row.table, role, 1000 * mva))
        legacy_places = {row.index: row for row in self.tables["bus_geodata"]}
        for row in self.tables["bus"]:
            x, y = _coordinates(row, legacy_places.get(row.index))
            yield Bus(
                row.index, self.kv[row.index], _name(row), x, y, **bus_powers(devices[row.index])
            )

    def powers(self) -> Iterator[tuple[Row, str, complex]]:
        roles = {"load": "load", "storage": "load", "sgen": "generation", "gen": "generation"}
        for table, role in roles.items():
            for row in _in_service(self.tables[table]):
                mva = complex(row.number("p_mw"), row.number("q_mvar", 0))
                yield row, role, mva * row.number("scaling", 1)
        for row in _in_service(self.tables["motor"]):
            share = row.number("loading_percent", 100) / row.number("efficiency_percent", 100)
            mw = row.number("pn_mech_mw") * share * row.number("scaling", 1)
            yield row, "load", mw * complex(1, abs(row.number("cos_phi") ** -2 - 1) ** 0.5)
        for row in _in_service(self.tables["ward"]):
            yield row, "load", complex(row.number("ps_mw"), row.number("qs_mvar"))
            yield row, "shunt", complex(row.number("pz_mw"), row.number("qz_mvar"))
        for row in _in_service(self.tables["shunt"]):
            kv = self.kv[self.bus(row)]
            steps = row.number("step", 1) * (kv / row.number("vn_kv", kv)) ** 2
            yield row, "shunt", complex(row.number("p_mw", 0), row.number("q_mvar")) * steps

    def sources(self) -> Iterator[Source]:
        for row in _in_service(self.tables["ext_grid"]):
            yield Source(self.bus(row), row.number("vm_pu", 1), row.number("va_degree", 0))
        for row in _in_service(self.tables["gen"]):
            yield Source(self.bus(row), row.number("vm_pu", 1), slack=row.flag("slack", False))

    def couplers(self) -> Iterator[tuple[int, int]]:
        for switch in self.tables["switch"]:
            if switch.get("et") == "b" and switch.flag("closed", True):
                yield self.bus(switch), self.bus(switch, "element")

    def line(self, row: Row) -> Branch:
        from_bus, to_bus = self.bus(row, "from_bus"), self.bus(row, "to_bus")
        kv, km, parallel = self.kv[from_bus], row.number("length_km"), row.number("parallel", 1)
        ohm = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * km / parallel
        omega = math.tau * self.tables.settings.number("f_hz", 50)
        per_km = complex(row.number("g_us_per_km", 0), omega * row.number("c_nf_per_km", 0) / 1e3)
        z, y = ohm / kv**2, per_km * 1e-6 * km * parallel * kv**2
        amperes = 1000 * row.number("max_i_ka", 0) * row.number("df", 1) * parallel
        branch = Branch(Kind.LINE, row.index, from_bus, to_bus, z.real, z.imag, y.real, y.imag)
        return self.switched(row, replace(branch, rating_kva=math.sqrt(3) * kv * amperes or None))

    def transformer(self, row: Row) -> Branch:
        hv_bus, lv_bus = self.bus(row, "hv_bus"), self.bus(row, "lv_bus")
        rated_hv = row.number("vn_hv_kv") / self.kv[hv_bus]
        rated_lv = row.number("vn_lv_kv") / self.kv[lv_bus]
        hv, lv = rated_hv * _tap(row, "hv"), rated_lv * _tap(row, "lv")
        mva, parallel = row.number("sn_mva"), row.number("parallel", 1)
        if row.number("vkr_percent") > abs(row.number("vk_percent")):
            raise InputError(f"{row} has a vkr_percent above its vk_percent.")
        z = _phasor(row.number("vk_percent"), row.number("vkr_percent")) / 100 / mva
        y = _phasor(abs(row.number("i0_percent", 0)) / 100 * mva, row.number("pfe_kw", 0) / 1000)
        z, y = z * abs(lv) ** 2 / parallel, y.conjugate() / abs(lv) ** 2 * parallel
        t_to_pi = 1 + z * y / 4
        z, y = z * t_to_pi, y / t_to_pi
        branch = Branch(
            *(Kind.TRANSFORMER, row.index, hv_bus, lv_bus, z.real, z.imag, y.real, y.imag),
            ratio=abs(hv / lv),
            shift_degree=row.number("shift_degree", 0) + math.degrees(cmath.phase(hv / lv)),
            rating_kva=1000 * mva * parallel * row.number("df", 1) / rated_hv,
            to_rating_factor=rated_hv / rated_lv,
        )
        return self.switched(row, branch)

    def switched(self, row: Row, branch: Branch) -> Branch:
        ends = (branch.from_bus, branch.to_bus)
        # A transformer drops out with either bus; a line stays charged from its other end.
        stranded = branch.kind is Kind.TRANSFORMER and not set(ends) <= self.live
        in_service = row.flag("in_service", True) and not stranded
        from_closed, to_closed = (
            in_service and bus in self.live and (row.table[0], row.index, bus) not in self.open_ends
            for bus in ends
        )
        return replace(branch, name=_name(row), from_closed=from_closed, to_closed=to_closed)

    def notes(self) -> Iterator[str]:
        simplified = {
            "Voltage-dependent loads are taken at constant power": ("load", "const_"),
            "Switches are taken without their impedance": ("switch", "z_ohm"),
            "Tap-dependent transformer tables are not applied": ("trafo", "tap_dependency_table"),
            "Second tap changers are taken at neutral": ("trafo", "tap2_pos"),
            "Step-dependent shunt tables are not applied": ("shunt", "step_dependency_table"),
            "Controllers are not run; taps stay where they are": ("controller", "in_service"),
        }
        for note, (table, prefix) in simplified.items():
            rows = self.tables[table]
            columns = [
                name for row in rows[:1] for name in row.cells if f"{name}".startswith(prefix)
            ]
            if any(row.get(column) for row in rows for column in columns):
                yield note


def _in_service(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row.flag("in_service", True)]


def _name(row: Row) -> str:
    name = row.get("name", "")
    text = str(name) if isinstance(name, str | int | float) else ""
    return "".join(filter(str.isprintable, text))[:200]


def _phasor(magnitude: float, real: float) -> complex:
    return complex(real, math.copysign(max(magnitude**2 - real**2, 0) ** 0.5, magnitude))


def _tap(row: Row, side: str) -> complex:
    """The factor by which the tap changer moves one winding's voltage."""
    # Files from before pandapower 3 have no changer type, and a flag for ideal phase shifters.
    legacy = "Ideal" if row.flag("tap_phase_shifter", False) else "Ratio"
    changer = row.get("tap_changer_type") if "tap_changer_type" in row.cells else legacy
    if row.get("tap_side") != side or None in (changer, row.get("tap_pos"), row.get("tap_neutral")):
        return 1
    steps = row.number("tap_pos") - row.number("tap_neutral")
    rise = steps * row.number("tap_step_percent", 0) / 100
    angle = math.radians(row.number("tap_step_degree", 0))
    if changer == "Ideal":
        return cmath.rect(1, steps * angle or 2 * cmath.asin(rise / 2).real)
    return 1 + cmath.rect(rise, angle)


def _coordinates(bus: Row, legacy: Row | None) -> tuple[float | None, float | None]:
    try:
        if legacy:
            return legacy.number("x"), legacy.number("y")
        point = bus.get("geo")
        while isinstance(point, str):  # the Excel writer encodes GeoJSON text a second time
            point = json.loads(point)
        x, y = map(float, point["coordinates"][:2])
    except (TypeError, ValueError, KeyError, OverflowError, RecursionError):
        return None, None
    return (x, y) if math.isfinite(x + y) else (None, None)
