"""What becomes of readings that meet stored ones: the later wins, for the time that it covers."""

from dataclasses import dataclass

import numpy as np

from feids.readings import spans
from feids.readings.raw import QUANTITIES


@dataclass(frozen=True)
class Replacement:
    """`new` takes the place of `old`, of which only `remainders` stay in force."""

    new: np.ndarray
    old: np.ndarray
    remainders: np.ndarray
    new_power_kw: np.ndarray


def replacement(incoming: np.ndarray, stored: np.ndarray) -> Replacement:
    """Both are sorted and free of overlaps. Readings that say nothing new are left out."""
    new = incoming[~_are_repeats(incoming, stored)]
    total, minutes = spans.integrals(new, "power_kw", *_ranges(stored))
    old = stored[minutes > 0]
    _inherit(new, old)
    pieces, origin = without_overlaps(np.concatenate([old, new]))
    return Replacement(new, old, pieces[origin < len(old)], spans.mean(total, minutes)[minutes > 0])


def without_overlaps(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `spans.last_wins`. Stored energy stays with the piece that ends where its reading did."""
    pieces, origin = spans.last_wins(readings)
    pieces["stored_kwh"][_ends(pieces) != _ends(readings)[origin]] = np.nan
    return pieces, origin


def _are_repeats(incoming: np.ndarray, stored: np.ndarray) -> np.ndarray:
    repeats, at = spans.positions(spans.ticks(incoming), spans.ticks(stored))
    ours, theirs = incoming[repeats], stored[at]
    same = ours["minutes"] == theirs["minutes"]
    for name in QUANTITIES:
        # Half a milliwatt: the same energy in another unit may differ in its last digit.
        same &= np.isnan(ours[name]) | (abs(ours[name] - theirs[name]) < 5e-7)
    repeats[repeats] = same
    return repeats


def _inherit(new: np.ndarray, old: np.ndarray) -> None:
    """A utility's file of net power must not wipe out what the gateway said of PV and battery."""
    for name in ("consumption_kw", "generation_kw"):
        total, minutes = spans.integrals(old, name, *_ranges(new))
        lacking = np.isnan(new[name]) & (minutes == new["minutes"])
        new[name][lacking] = spans.mean(total, minutes)[lacking]
    ends_alike, at = spans.positions(_ends(new), _ends(old))
    given = new["stored_kwh"][ends_alike]
    new["stored_kwh"][ends_alike] = np.where(np.isnan(given), old["stored_kwh"][at], given)


def _ranges(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return rows["owner"], rows["start"], rows["start"] + rows["minutes"]


def _ends(rows: np.ndarray) -> np.ndarray:
    return spans.ticks(rows) + rows["minutes"]
