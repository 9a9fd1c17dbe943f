"""What becomes of readings that meet: each minute goes to the best, or else to the latest."""

from dataclasses import dataclass

import numpy as np

from feids.readings import spans
from feids.readings.raw import QUANTITIES
from timeseries.quality import Quality


@dataclass(frozen=True)
class Replacement:
    """`new` takes the place of `old`, of which only `remainders` stay in force."""

    new: np.ndarray
    old: np.ndarray
    remainders: np.ndarray


def replacement(incoming: np.ndarray, stored: np.ndarray) -> Replacement:
    """Both are sorted and free of overlaps. Readings that say nothing new are left out."""
    new = incoming[~are_repeats(incoming, stored)]
    if new["quality"].any():
        # Where only a rollup is left, its quality is unknown, and taken to be good.
        new = new[(new["quality"] == Quality.MEASURED) | spans.meet(new, stored)]
        pieces, origin = without_overlaps(np.concatenate([stored, new]))
        new = pieces[origin >= len(stored)]
        new = new[~are_repeats(new, stored)]
    old = stored[spans.meet(stored, new)]
    _inherit(new, old[old["quality"] < Quality.SUSPECT])
    pieces, origin = without_overlaps(np.concatenate([old, new]))
    return Replacement(new, old, pieces[origin < len(old)])


def without_overlaps(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `spans.last_wins`, but a better reading wins wherever it stands.

    Stored energy stays with the piece that ends where its reading did.
    """
    if readings["quality"].any():
        order = np.argsort(-readings["quality"], kind="stable")
        pieces, origin = spans.last_wins(readings.take(order))
        origin = order[origin]
    else:
        pieces, origin = spans.last_wins(readings)
    pieces["stored_kwh"][_ends(pieces) != _ends(readings)[origin]] = np.nan
    return pieces, origin


def overruled(incoming: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Which of the incoming readings meet a better one that says otherwise."""
    asked, row, _ = spans.overlaps(stored, *spans.ranges(incoming))
    loses = stored["quality"][row] < incoming["quality"][asked]
    loses &= stored["power_kw"][row] != incoming["power_kw"][asked]
    return np.bincount(asked[loses], minlength=len(incoming)) > 0


def power_over(rows: np.ndarray, winners: np.ndarray) -> np.ndarray:
    """The mean of the sorted `winners`, over the part of each row that they cover."""
    return spans.mean(*spans.integrals(winners, "power_kw", *spans.ranges(rows)))


def are_repeats(incoming: np.ndarray, stored: np.ndarray) -> np.ndarray:
    repeats, at = spans.positions(spans.ticks(incoming), spans.ticks(stored))
    ours, theirs = incoming[repeats], stored[at]
    same = (ours["minutes"] == theirs["minutes"]) & (ours["quality"] >= theirs["quality"])
    same &= ours["sent_quality"] >= theirs["sent_quality"]
    for name in QUANTITIES:
        # Half a milliwatt: the same energy in another unit may differ in its last digit.
        same &= np.isnan(ours[name]) | (abs(ours[name] - theirs[name]) < 5e-7)
    repeats[repeats] = same
    return repeats


def _inherit(new: np.ndarray, old: np.ndarray) -> None:
    """A utility's file of net power must not wipe out what the gateway said of PV and battery."""
    for name in ("consumption_kw", "generation_kw"):
        total, minutes = spans.integrals(old, name, *spans.ranges(new))
        lacking = np.isnan(new[name]) & (minutes == new["minutes"])
        new[name][lacking] = spans.mean(total, minutes)[lacking]
    ends_alike, at = spans.positions(_ends(new), _ends(old))
    given = new["stored_kwh"][ends_alike]
    new["stored_kwh"][ends_alike] = np.where(np.isnan(given), old["stored_kwh"][at], given)


def _ends(rows: np.ndarray) -> np.ndarray:
    return spans.ticks(rows) + rows["minutes"]
