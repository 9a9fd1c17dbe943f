"""Networks from files. Every format is read as data: nothing in a file is run or imported."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from grid.network import Network
from grid.readers.matpower import read_matpower
from grid.readers.pandapower_files import tables_from_excel, tables_from_json, tables_from_net
from grid.readers.pandapower_model import build_network
from grid.validation import require_valid
from timeseries.errors import InputError

__all__ = ["MAX_BUSES", "MAX_FILE_BYTES", "from_pandapower", "open_network", "read_network"]

MAX_FILE_BYTES = 50_000_000
MAX_BUSES = 50_000
READERS: dict[str, Callable[[bytes], Network]] = {
    ".json": lambda data: build_network(tables_from_json(data)),
    ".xlsx": lambda data: build_network(tables_from_excel(data)),
    ".m": read_matpower,
}


def read_network(data: bytes, filename: str) -> Network:
    """A valid network from pandapower JSON or Excel, or a MATPOWER case, by the name's ending."""
    path = PurePath(filename)
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path.name} must be pandapower (.json, .xlsx) or MATPOWER (.m).")
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path.name} is larger than {MAX_FILE_BYTES // 10**6} MB.")
    try:
        network = reader(data)
        if len(network.buses) > MAX_BUSES:
            raise InputError(f"A network may have {MAX_BUSES:,} buses at most.")
        return require_valid(replace(network, name=network.name or path.stem))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error


def open_network(path: Path) -> Network:
    try:
        with path.open("rb") as file:
            return read_network(file.read(MAX_FILE_BYTES + 1), path.name)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def from_pandapower(net: Mapping[str, Any]) -> Network:
    """A valid network from a pandapower net in memory."""
    return require_valid(build_network(tables_from_net(net)))
