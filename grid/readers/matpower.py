"""MATPOWER cases of format version 2. Buses keep their numbers; a branch's index is its row."""

import codecs
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from grid.network import Branch, Bus, Kind, Network, Source
from grid.readers.matlab import interpret
from timeseries.errors import InputError

COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
}
BUS_NUMBERS = {"BUS_I", "GEN_BUS", "F_BUS", "T_BUS"}
PQ, PV, REF, ISOLATED = 1, 2, 3, 4
CONSTANTS = {"PQ": PQ, "PV": PV, "REF": REF, "NONE": ISOLATED} | {
    name: place for names in COLUMNS.values() for place, name in enumerate(names.split(), 1)
}
Record = dict[str, Any]


def read_matpower(data: bytes) -> Network:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only comments hold anything but ASCII, so their code page does not matter.
    case = interpret(data.decode("utf-16" if wide else "utf-8-sig", "replace"), CONSTANTS)
    base_mva = case.get("mpc.baseMVA")
    if not isinstance(base_mva, float) or not base_mva > 0:
        raise InputError("This is not a MATPOWER case of version 2: it has no mpc.baseMVA.")
    if np.size(case.get("mpc.dcline", ())):
        raise InputError("DC lines are not supported.")
    buses, generators, branches = (list(_records(case, table)) for table in COLUMNS)
    by_number = {bus["BUS_I"]: bus for bus in buses}

    generation_kva: dict[int, complex] = defaultdict(complex)
    sources = []
    for generator in generators:
        number = generator["GEN_BUS"]
        if (bus := by_number.get(number)) is None:
            raise InputError(f"A generator refers to bus {number}, which does not exist.")
        if generator["GEN_STATUS"] <= 0:
            continue
        if bus["BUS_TYPE"] in (PV, REF):
            mvar = generator["QMIN"], generator["QMAX"]
            low, high = (1000 * limit if np.isfinite(limit) else None for limit in mvar)
            slack = bus["BUS_TYPE"] == REF
            sources.append(Source(number, generator["VG"], bus["VA"], slack, low, high))
        if bus["BUS_TYPE"] != REF:
            # Where the generator holds a voltage, QG is only the result of an earlier flow.
            fixed_mvar = 0 if bus["BUS_TYPE"] == PV else generator["QG"]
            generation_kva[number] += 1000 * complex(generator["PG"], fixed_mvar)
    return Network(
        buses=tuple(_bus(bus, generation_kva[bus["BUS_I"]]) for bus in buses),
        branches=tuple(_branch(n, row, by_number, base_mva) for n, row in enumerate(branches, 1)),
        sources=tuple(sources),
    )


def _records(case: dict[str, Any], table: str) -> Iterator[Record]:
    names = COLUMNS[table].split()
    matrix = case.get(f"mpc.{table}")
    if not isinstance(matrix, np.ndarray) or matrix.ndim != 2 or matrix.shape[1] < len(names):
        raise InputError(f"mpc.{table} must be a matrix of at least {len(names)} columns.")
    for row, values in enumerate(matrix.tolist(), 1):
        record = dict(zip(names, values, strict=False))
        for name in BUS_NUMBERS & record.keys():
            if not (record[name].is_integer() and 0 <= record[name] < 2**53):
                raise InputError(f"Row {row} of mpc.{table} needs a bus number in {name}.")
            record[name] = int(record[name])
        yield record


def _bus(row: Record, generation_kva: complex) -> Bus:
    return Bus(
        index=row["BUS_I"],
        nominal_kv=row["BASE_KV"],
        load_kw=1000 * row["PD"],
        load_kvar=1000 * row["QD"],
        generation_kw=generation_kva.real,
        generation_kvar=generation_kva.imag,
        shunt_kw=1000 * row["GS"],
        shunt_kvar=-1000 * row["BS"],
    )


def _branch(index: int, row: Record, buses: dict[int, Record], base_mva: float) -> Branch:
    ends = [buses[number] for number in (row["F_BUS"], row["T_BUS"]) if number in buses]
    transforms = row["TAP"] or row["SHIFT"] or len({bus["BASE_KV"] for bus in ends}) > 1
    closed = row["BR_STATUS"] > 0 and all(bus["BUS_TYPE"] != ISOLATED for bus in ends)
    return Branch(
        kind=Kind.TRANSFORMER if transforms else Kind.LINE,
        index=index,
        from_bus=row["F_BUS"],
        to_bus=row["T_BUS"],
        r_pu=row["BR_R"] / base_mva,
        x_pu=row["BR_X"] / base_mva,
        b_pu=row["BR_B"] * base_mva,
        ratio=row["TAP"] or 1.0,
        shift_degree=row["SHIFT"],
        rating_kva=1000 * row["RATE_A"] if row["RATE_A"] not in (0, np.inf) else None,
        from_closed=closed,
        to_closed=closed,
    )
