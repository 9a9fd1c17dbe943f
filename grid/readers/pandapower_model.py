"""pandapower's elements as buses and pi sections, by the models in its documentation."""

import cmath
import json
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from grid.circuit import BASE_KVA
from grid.network import Branch, Bus, Kind, Network, Source
from grid.readers.devices import Device, bus_powers
from grid.readers.pandapower_files import STEP_TABLES, Row, Tables
from grid.readers.pandapower_notes import notes
from grid.readers.pandapower_taps import Steps, winding_factor
from grid.validation import LARGEST_REAL_RATING_KVA
from timeseries.errors import InputError

# Leaving one of these out would give a wrong flow that looks right.
UNSUPPORTED = (
    *("trafo3w", "impedance", "xward", "dcline", "tcsc", "svc", "ssc", "vsc"),
    *("vsc_stacked", "vsc_bipolar", "asymmetric_load", "asymmetric_sgen"),
)
USUAL_ALPHA_PER_KELVIN = 0.004
# A switch's current can be told only across an impedance. This is its drop at the rated current.
IDEAL_SWITCH_DROP_PU = 1e-7


def build_network(tables: Tables) -> Network:
    if not tables["bus"]:
        raise InputError("This is not a pandapower network: it has no buses.")
    for table in UNSUPPORTED:
        for row in tables.in_service(table):
            raise InputError(f"{row} is of a kind that is not supported; replace or disable it.")
    try:
        return _Builder(tables).network()
    except (ZeroDivisionError, OverflowError) as error:
        raise InputError("A voltage or a rated power is zero or out of range.") from error


class _Builder:
    def __init__(self, tables: Tables) -> None:
        self.tables, self.options = tables, tables.options
        self.kv = {row.index: row.number("vn_kv") for row in tables["bus"]}
        self.live = {row.index for row in tables.in_service("bus")}
        self.switches: dict[tuple[str, int], list[Row]] = defaultdict(list)
        for switch in tables["switch"]:
            self.switches[str(switch.get("et")), switch.reference("element")].append(switch)
        self.tap_steps, self.shunt_steps = (Steps(tables, name) for name in STEP_TABLES)
        self.limits_p = self.options.flag("enforce_p_lims", False)
        self.limits_q = self.options.flag("enforce_q_lims", False)
        self.heats_lines = self.options.flag("consider_line_temperature", False)
        self.drops_open = self.options.flag("neglect_open_switch_branches", False)
        angles = "calculate_voltage_angles"
        self.has_angles = self.options.get(angles) == "auto" or self.options.flag(angles, True)
        if self.options.get("trafo_model", "t") not in ("t", "pi"):
            raise InputError(f"{self.options} needs t or pi in trafo_model.")

    def network(self) -> Network:
        couplings = [(buses, self.switch(row, buses)) for row, buses in self.couplings()]
        branches = (
            *map(self.line, self.tables["line"]),
            *map(self.transformer, self.tables["trafo"]),
            *(branch for _, branch in couplings if branch),
        )
        return Network(
            buses=tuple(self.buses()),
            branches=branches,
            sources=tuple(source for source in self.sources() if source.bus in self.live),
            couplers=tuple(buses for buses, branch in couplings if not branch),
            name=_name(self.tables.settings),
            notes=tuple(notes(self.tables)),
            enforces_reactive_limits=self.limits_q,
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
            for row in self.tables.in_service(table):
                mw, mvar = row.number("p_mw"), 0 if table == "gen" else row.number("q_mvar", 0)
                if role == "generation" and self.limits_p:
                    mw = _within(row, "p_mw", mw)
                if table == "sgen" and self.limits_q:
                    mvar = _within(row, "q_mvar", mvar)
                yield row, role, complex(mw, mvar) * row.number("scaling", 1)
        for row in self.tables.in_service("motor"):
            share = row.number("loading_percent", 100) / row.number("efficiency_percent", 100)
            mw = row.number("pn_mech_mw") * share * row.number("scaling", 1)
            yield row, "load", mw * complex(1, abs(row.number("cos_phi") ** -2 - 1) ** 0.5)
        for row in self.tables.in_service("ward"):
            yield row, "load", complex(row.number("ps_mw"), row.number("qs_mvar"))
            yield row, "shunt", complex(row.number("pz_mw"), row.number("qz_mvar"))
        for row in self.tables.in_service("shunt"):
            kv = self.kv[self.bus(row)]
            rated, steps = row, row.number("step", 1)
            if row.flag("step_dependency_table", False):
                rated, steps = self.shunt_steps.at(row, "step"), 1
            mva = complex(rated.number("p_mw", 0), rated.number("q_mvar")) * steps
            yield row, "shunt", mva * (kv / row.number("vn_kv", kv)) ** 2

    def sources(self) -> Iterator[Source]:
        for row in self.tables.in_service("ext_grid"):
            va_degree = row.number("va_degree", 0) * self.has_angles
            yield Source(self.bus(row), row.number("vm_pu", 1), va_degree)
        for row in self.tables.in_service("gen"):
            mvar = row.optional("min_q_mvar"), row.optional("max_q_mvar")
            low, high = (limit and 1000 * limit for limit in mvar)
            slack = row.flag("slack", False)
            yield Source(self.bus(row), row.number("vm_pu", 1), 0.0, slack, low, high)

    def couplings(self) -> Iterator[tuple[Row, tuple[int, int]]]:
        for switch in self.tables["switch"]:
            if switch.get("et") == "b" and switch.flag("closed", True):
                buses = self.bus(switch), self.bus(switch, "element")
                if set(buses) <= self.live:
                    yield switch, buses

    def switch(self, row: Row, buses: tuple[int, int]) -> Branch | None:
        """A switch between two buses is a branch only if it has an impedance or a rating."""
        ohm, rating_kva = row.number("z_ohm", 0), self.switch_kva(row)
        if ohm > 0:
            size = ohm / self.kv[buses[0]] ** 2
        elif rating_kva:
            size = IDEAL_SWITCH_DROP_PU * BASE_KVA / min(rating_kva, LARGEST_REAL_RATING_KVA)
        else:
            return None
        z = cmath.rect(size, math.atan2(1, self.options.number("switch_rx_ratio", 2)))
        return Branch(
            Kind.SWITCH, row.index, *buses, z.real, z.imag, rating_kva=rating_kva, name=_name(row)
        )

    def switch_kva(self, row: Row) -> float | None:
        rated_ka = row.optional("in_ka") or 0
        if rated_ka < 0:
            raise InputError(f"{row} has a negative in_ka.")
        return math.sqrt(3) * self.kv[self.bus(row)] * 1000 * rated_ka if rated_ka else None

    def line(self, row: Row) -> Branch:
        from_bus, to_bus = self.bus(row, "from_bus"), self.bus(row, "to_bus")
        kv, km, parallel = self.kv[from_bus], row.number("length_km"), row.number("parallel", 1)
        heating = _heating(row) if self.heats_lines and row.flag("in_service", True) else 1
        ohm = (
            complex(row.number("r_ohm_per_km") * heating, row.number("x_ohm_per_km"))
            * km
            / parallel
        )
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
        is_tabled = row.flag("tap_dependency_table", False) and row.flag("in_service", True)
        tabled = self.tap_steps.at(row, "tap_pos") if is_tabled else None
        hv = rated_hv * winding_factor(row, "hv", tabled)
        lv = rated_lv * winding_factor(row, "lv", tabled)
        mva, parallel = row.number("sn_mva"), row.number("parallel", 1)
        vk, vkr = map((tabled or row).number, ("vk_percent", "vkr_percent"))
        if vkr > abs(vk):
            raise InputError(f"{row} has a vkr_percent above its vk_percent.")
        z = _phasor(vk, vkr) / 100 / mva
        y = _phasor(abs(row.number("i0_percent", 0)) / 100 * mva, row.number("pfe_kw", 0) / 1000)
        z, y = z * abs(lv) ** 2 / parallel, y.conjugate() / abs(lv) ** 2 * parallel
        t_to_pi = 1 if self.options.get("trafo_model") == "pi" else 1 + z * y / 4
        z, y = z * t_to_pi, y / t_to_pi
        shift_degree = row.number("shift_degree", 0) * self.has_angles
        branch = Branch(
            *(Kind.TRANSFORMER, row.index, hv_bus, lv_bus, z.real, z.imag, y.real, y.imag),
            ratio=abs(hv / lv),
            shift_degree=shift_degree + math.degrees(cmath.phase(hv / lv)),
            rating_kva=1000 * mva * parallel * row.number("df", 1) / rated_hv,
            to_rating_factor=rated_hv / rated_lv,
        )
        return self.switched(row, branch)

    def switched(self, row: Row, branch: Branch) -> Branch:
        ends = (branch.from_bus, branch.to_bus)
        switches = self.switches.get((row.table[0], row.index), [])
        opened = {self.bus(switch) for switch in switches if not switch.flag("closed", True)}
        # A transformer drops out with either bus; a line stays charged from its other end.
        stranded = branch.kind is Kind.TRANSFORMER and not set(ends) <= self.live
        in_service = row.flag("in_service", True) and not (stranded or (opened and self.drops_open))
        from_closed, to_closed = (
            in_service and bus in self.live and bus not in opened for bus in ends
        )
        rated = [
            (self.bus(switch), kva)
            for switch in switches
            if switch.flag("closed", True) and (kva := self.switch_kva(switch))
        ]
        # pandapower holds a line's switch to the current at the line's fuller end.
        from_kva, to_kva = (
            min((kva for bus, kva in rated if bus == end or branch.kind is Kind.LINE), default=None)
            for end in ends
        )
        return replace(
            branch,
            name=_name(row),
            from_closed=from_closed,
            to_closed=to_closed,
            from_switch_kva=from_kva,
            to_switch_kva=to_kva,
        )


def _within(row: Row, column: str, value: float) -> float:
    low, high = row.optional(f"min_{column}"), row.optional(f"max_{column}")
    return min(value if low is None else max(value, low), math.inf if high is None else high)


def _heating(line: Row) -> float:
    """The resistance at the line's temperature, over that at 20 °C."""
    per_kelvin = line.number("alpha", 0 if "alpha" in line.cells else USUAL_ALPHA_PER_KELVIN)
    return 1 + per_kelvin * (line.number("temperature_degree_celsius") - 20)


def _name(row: Row) -> str:
    name = row.get("name", "")
    text = str(name) if isinstance(name, str | int | float) else ""
    return "".join(filter(str.isprintable, text))[:200]


def _phasor(magnitude: float, real: float) -> complex:
    return complex(real, math.copysign(max(magnitude**2 - real**2, 0) ** 0.5, magnitude))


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
