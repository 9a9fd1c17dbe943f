"""A cast from meter files, read as an import would read them. Each meter is a site."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from feids.models.reading import Mark
from feids.readings import raw, spans
from feids.readings.corrections import without_overlaps
from feids.readings.feeding_in import shows_export
from feids.readings.imports.net_power import NET, NetPower
from feids.readings.netting import net_of
from feids.readings.rollups import QUARTER
from feids.readings.store import on_grid
from gridtender.simulation.rehearsal.script import Cast, Member, check_site_count, played_minutes
from timeseries.errors import InputError
from timeseries.quality import Quality
from timeseries.readers import MeterReader, ReadOptions

HOUR_QUARTERS = 4
# Two years hold the longest season and its history.
MOST_QUARTERS = 2 * 366 * 96


@dataclass(frozen=True, eq=False)
class MeterHistory:
    name: str
    minutes: int
    first: int  # quarter hours since 1970
    power_kw: np.ndarray

    @property
    def stop(self) -> int:
        return self.first + len(self.power_kw)


def read_meters(
    paths: Sequence[Path], options: ReadOptions, warnings: list[str]
) -> list[MeterHistory]:
    """Files that name the same meter are joined. A file that names none is a meter of its own."""
    by_name: dict[str, list[np.ndarray]] = {}
    warned: dict[str, list[str]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        try:
            for name, rows in _read(path, options, warned):
                taken = name is None and _stem(path) in by_name
                by_name.setdefault(name or (str(path) if taken else _stem(path)), []).append(rows)
        except InputError as error:
            raise InputError(f"{path.name}: {error}", field=error.field) from None
        check_site_count(len(by_name))
    for text, (first, *others) in warned.items():
        warnings.append(f"{first}{f' and {len(others):,} more' if others else ''}: {text}")
    return [
        _history(name, _net(name, np.concatenate(by_name[name]), warnings))
        for name in sorted(by_name)
    ]


def cast_of(meters: Sequence[MeterHistory], timezone: str, country: str) -> Cast:
    """It ends with half of the meters, as the season does, and holds two years at most."""
    stop = sorted(meter.stop for meter in meters)[len(meters) // 2]
    first = max(min(meter.first for meter in meters), stop - MOST_QUARTERS)
    first -= first % HOUR_QUARTERS
    power_kw = np.full((len(meters), stop - first), np.nan, np.float32)
    for row, meter in zip(power_kw, meters, strict=True):
        since, until = max(meter.first, first), min(meter.stop, stop)
        if since < until:
            row[since - first : until - first] = meter.power_kw[
                since - meter.first : until - meter.first
            ]
    members = tuple(Member(meter.name, meter.minutes) for meter in meters)
    return Cast(members, spans.moment(first * QUARTER), power_kw, timezone, country)


def _read(
    path: Path, options: ReadOptions, warned: dict[str, list[str]]
) -> Iterator[tuple[str | None, np.ndarray]]:
    reader, net_power = MeterReader(path, options), NetPower()
    rows = np.concatenate([np.empty(0, NET), *map(net_power, reader)])
    summary = reader.summary()
    # An estimate would hide the site's real noise, and with it the baseline's error.
    if not len(rows := rows[rows["quality"] == Quality.MEASURED]):
        raise InputError(" ".join(["It has no measured readings.", *net_power.warnings]))
    for text in (*summary.warnings, *net_power.warnings):
        warned[text].append(path.name)
    rows = rows[np.argsort(rows["meter"], kind="stable")]
    for part in np.split(rows, np.flatnonzero(np.diff(rows["meter"])) + 1):
        yield summary.meter_ids[part["meter"][0]] or None, part


def _net(name: str, readings: np.ndarray, warnings: list[str]) -> np.ndarray:
    """One meter's files, merged by direction."""
    rows = np.zeros(len(readings), raw.READING)
    rows["start"] = on_grid(readings["start"], readings["minutes"])
    rows["minutes"], rows["power_kw"] = readings["minutes"], readings["power_kw"]
    rows["marks"] = readings["direction"]
    if not rows["marks"].any():
        return rows
    is_export, is_net = raw.has_mark(rows, Mark.EXPORT), rows["marks"] == 0
    imports, exports = (without_overlaps(rows[at])[0] for at in (~is_export & ~is_net, is_export))
    pairs = net_of(imports, exports)
    is_usable = ~is_export & (is_net | ~spans.meet(rows, exports))
    if shows_export(rows).any():
        is_usable &= ~raw.has_mark(rows, Mark.IMPORT)
    net = np.concatenate([rows[is_usable], pairs[pairs["quality"] == Quality.MEASURED]])
    if not len(net):
        lack = "import and export for different times" if len(imports) else "only export"
        raise InputError(
            f"{name}: The files give {lack}. A rehearsal needs both directions, in one file or in "
            "two that name the same meter."
        )
    if left_out := int((~spans.meet(rows, without_overlaps(net)[0])).sum()):
        warnings.append(
            f"{name}: Readings of one direction alone are left out. ({left_out:,} in all)"
        )
    return net


def _history(name: str, readings: np.ndarray) -> MeterHistory:
    """A quarter hour is known if readings cover all of it. Of two for one time, the later wins."""
    rows = spans.last_wins(readings)[0]
    stop = -(-(rows["start"][-1] + rows["minutes"][-1]) // QUARTER)
    first = max(rows["start"][0] // QUARTER, stop - MOST_QUARTERS)
    starts = QUARTER * np.arange(first, stop)
    total, minutes = spans.integrals(rows, "power_kw", 0 * starts, starts, starts + QUARTER)
    usual = np.bincount(readings["minutes"]).argmax()
    power_kw = spans.mean(total, minutes * (minutes == QUARTER)).astype(np.float32)
    return MeterHistory(name, played_minutes(int(usual)), int(first), power_kw)


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem
