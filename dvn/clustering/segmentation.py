"""Propose DVNs: sites of one grid section that behave alike, in groups of a workable size."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from dvn.clustering.profiles import Profiles
from timeseries.errors import InputError


@dataclass(frozen=True)
class Sizes:
    """A DVN needs enough sites to cover for one that fails, and few enough to dispatch quickly."""

    least: int = 10
    most: int = 500

    def __post_init__(self) -> None:
        # Otherwise a group just over the limit would split into two that are too small.
        if not 1 <= self.least <= (self.most + 1) // 2:
            raise InputError("The largest DVN must be about twice the smallest, or more.")


DEFAULT_SIZES = Sizes()


@dataclass(frozen=True, eq=False)
class ProposedDvn:
    """`sites` are rows of the profiles, and `behaviour` is the most common among them."""

    section: Hashable
    behaviour: int
    sites: np.ndarray


def propose_dvns(
    profiles: Profiles,
    behaviour: np.ndarray,
    section: Sequence[Hashable],
    sizes: Sizes = DEFAULT_SIZES,
) -> list[ProposedDvn]:
    """Every site gets one DVN. None spans sections, so a tiny section gets a tiny DVN."""
    if not len(profiles) == len(behaviour) == len(section):
        raise InputError("Each site needs a profile, a behaviour and a grid section.")
    proposal = []
    for name, sites in rows_by(section).items():
        kinds = [sites[rows] for rows in rows_by(behaviour[sites].tolist()).values()]
        for group in _merge_small(kinds, profiles.points, sizes.least):
            for part in _split_large(group, profiles.points, sizes.most):
                found, counts = np.unique(behaviour[part], return_counts=True)
                proposal.append(ProposedDvn(name, int(found[counts.argmax()]), np.sort(part)))
    return proposal


def rows_by(keys: Sequence[Hashable]) -> dict[Hashable, np.ndarray]:
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return {key: np.array(found) for key, found in rows.items()}


def _merge_small(groups: list[np.ndarray], points: np.ndarray, least: int) -> list[np.ndarray]:
    groups = sorted(groups, key=len)
    while len(groups) > 1 and len(groups[0]) < least:
        smallest = groups.pop(0)
        centres = np.array([points[group].mean(axis=0) for group in groups])
        nearest = np.linalg.norm(centres - points[smallest].mean(axis=0), axis=1).argmin()
        groups[nearest] = np.concatenate([groups[nearest], smallest])
        groups.sort(key=len)
    return groups


def _split_large(group: np.ndarray, points: np.ndarray, most: int) -> list[np.ndarray]:
    """Equal parts, cut across the direction in which the sites differ most."""
    if len(group) <= most:
        return [group]
    _, directions = np.linalg.eigh(np.cov(points[group].T))
    order = np.argsort(points[group] @ directions[:, -1], kind="stable")
    return np.array_split(group[order], -(-len(group) // most))
