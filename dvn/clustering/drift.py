"""Find the sites that have come to resemble another DVN of their grid section."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from dvn.clustering.profiles import Profiles
from dvn.clustering.segmentation import DEFAULT_SIZES, Sizes, rows_by
from timeseries.errors import InputError

# Hysteresis: the new DVN must be this much nearer, as a ratio and outright, after a settling time.
NEARER_RATIO, NEARER_BY = 0.6, 0.15
SETTLING_DAYS = 14


@dataclass(frozen=True)
class Move:
    site: int
    source: Hashable
    target: Hashable
    distance_before: float
    distance_after: float


def find_moves(
    profiles: Profiles,
    dvn: Sequence[Hashable],
    section: Sequence[Hashable],
    days_in_dvn: np.ndarray,
    in_event: np.ndarray,
    sizes: Sizes = DEFAULT_SIZES,
) -> list[Move]:
    """The clearest cases first. No move takes a DVN past its `sizes`, or a site in an event."""
    if not len(profiles) == len(dvn) == len(section) == len(days_in_dvn) == len(in_event):
        raise InputError("Each site needs a profile, a DVN, a section, an age and an event flag.")
    members = rows_by(dvn)
    # Medians, so that the drifters do not drag their own DVN's centre along.
    centre = {name: np.median(profiles.points[sites], axis=0) for name, sites in members.items()}
    free = (days_in_dvn >= SETTLING_DAYS) & ~in_event.astype(bool)

    wishes = []
    for sites in rows_by(section).values():
        names = list(dict.fromkeys(dvn[site] for site in sites))
        centres = np.array([centre[name] for name in names])
        for site in sites[free[sites]].tolist():
            distance = np.linalg.norm(centres - profiles.points[site], axis=1)
            own = float(distance[names.index(dvn[site])])
            wishes += [
                Move(site, dvn[site], names[better], own, float(distance[better]))
                for better in np.flatnonzero(distance < min(NEARER_RATIO * own, own - NEARER_BY))
            ]

    count = {name: len(sites) for name, sites in members.items()}
    moves: dict[int, Move] = {}
    for move in sorted(wishes, key=lambda move: move.distance_after - move.distance_before):
        fits = count[move.source] > sizes.least and count[move.target] < sizes.most
        if fits and move.site not in moves:
            count[move.source] -= 1
            count[move.target] += 1
            moves[move.site] = move
    return list(moves.values())
