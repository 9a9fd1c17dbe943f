"""Find the kinds of flexibility in a portfolio, by affinity propagation."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from dvn.clustering.profiles import Profiles

OUTLIER = -1
# Affinity propagation is quadratic, so it runs on at most this many weighted representatives.
MOST_REPRESENTATIVES = 400
# A kind must save this much squared distance, per site of the portfolio, to be worth having.
PRICE_OF_A_KIND = 0.004
# An outlier has fewer than this many other sites within this distance.
COMPANIONS, COMPANION_DISTANCE = 2, 0.5
LEAST_SITES_FOR_OUTLIERS = 20


def find_behaviours(profiles: Profiles) -> np.ndarray:
    """Each site's kind, numbered from the most common, or OUTLIER."""
    # Only the thread pools of libraries that are already loaded can be limited.
    import sklearn.cluster  # noqa: F401

    points = profiles.points
    # On a busy machine, threads that wait for each other take many times as long as one.
    with threadpool_limits(1):
        usual = ~_outliers(points)
        centres, weights, member_of = _representatives(points[usual])
        exemplar = _propagate(centres, weights)[member_of]
    _, kind, counts = np.unique(exemplar, return_inverse=True, return_counts=True)
    behaviour = np.full(len(points), OUTLIER)
    behaviour[usual] = np.argsort(np.argsort(-counts, kind="stable"))[kind]
    return behaviour


def _outliers(points: np.ndarray) -> np.ndarray:
    from sklearn.neighbors import NearestNeighbors

    if len(points) < LEAST_SITES_FOR_OUTLIERS:
        return np.zeros(len(points), bool)
    search = NearestNeighbors(n_neighbors=COMPANIONS, algorithm="brute").fit(points)
    distance = search.kneighbors()[0][:, -1]
    # Where all sites lie far apart, being far from the others is nothing unusual.
    return distance > max(COMPANION_DISTANCE, 3 * float(np.median(distance)))


def _representatives(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centres, how many sites each stands for, and each site's centre.

    Unlike a random sample, k-means keeps a place for a kind that is rare but distinct.
    """
    from sklearn.cluster import KMeans

    centres, member_of = np.unique(points.round(6), axis=0, return_inverse=True)
    if len(centres) > MOST_REPRESENTATIVES:
        means = KMeans(MOST_REPRESENTATIVES, n_init=1, max_iter=10, random_state=0).fit(points)
        used, member_of = np.unique(means.labels_, return_inverse=True)
        centres = means.cluster_centers_[used]
    return centres, np.bincount(member_of), member_of


def _propagate(centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
    from sklearn.cluster import affinity_propagation
    from sklearn.metrics import euclidean_distances

    similarity = -weights[:, None] * euclidean_distances(centres, squared=True)
    with warnings.catch_warnings():
        # Equal similarities and an unsettled last round both still give usable exemplars.
        warnings.simplefilter("ignore", UserWarning)
        _, labels = affinity_propagation(
            similarity,
            preference=-PRICE_OF_A_KIND * weights.sum(),
            damping=0.9,
            convergence_iter=50,
            max_iter=1_000,
            random_state=0,
        )
    return labels.clip(min=0)
