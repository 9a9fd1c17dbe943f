"""Clusters: sites of one behaviour and one level of engagement, with their statistics."""

from dataclasses import dataclass

import numpy as np

from dvn.clustering.behaviour import OUTLIER, find_behaviours
from dvn.clustering.engagement import TIER_BOUNDS, Engagement
from dvn.clustering.profiles import Profiles
from timeseries.errors import InputError


@dataclass(frozen=True, eq=False)
class Moments:
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        return cls(values.mean(axis=0), values.var(axis=0))


@dataclass(frozen=True, eq=False)
class Cluster:
    """`sites` are rows of the profiles. The moments of flexibility are per slot of the day."""

    behaviour: int
    engagement: Engagement
    sites: np.ndarray
    up_kw: Moments
    down_kw: Moments
    engagement_score: Moments


@dataclass(frozen=True, eq=False)
class Clustering:
    """`behaviour` has one entry per site. Outliers belong to no cluster."""

    behaviour: np.ndarray
    clusters: tuple[Cluster, ...]

    @property
    def outliers(self) -> np.ndarray:
        return np.flatnonzero(self.behaviour == OUTLIER)


def cluster_sites(profiles: Profiles, engagement_score: np.ndarray) -> Clustering:
    in_range = (engagement_score >= 0) & (engagement_score <= 1)
    if engagement_score.shape != (len(profiles),) or not in_range.all():
        raise InputError("Each site needs an engagement score from 0 to 1.", field="engagement")
    behaviour = find_behaviours(profiles)
    tier = np.digitize(engagement_score, TIER_BOUNDS)
    clusters = [
        Cluster(
            kind,
            level,
            sites,
            Moments.of(profiles.up_kw[sites]),
            Moments.of(profiles.down_kw[sites]),
            Moments.of(engagement_score[sites]),
        )
        for kind in range(behaviour.max() + 1)
        for level in reversed(Engagement)
        if (sites := np.flatnonzero((behaviour == kind) & (tier == level))).size
    ]
    return Clustering(behaviour, tuple(clusters))
