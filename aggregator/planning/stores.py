"""Stored energy: a limit on what a site gives over all the intervals together."""

from dataclasses import replace

import numpy as np

from aggregator.planning.programme import Programme, Sites
from aggregator.planning.response import best_runs
from grid.documents import Floats

HALVINGS = 16


def tightened(sites: Sites) -> Sites:
    """With the volumes and the run lengths that the stores rule out anyway taken off."""
    if not sites.has_stores:
        return sites
    max_kw = np.minimum(sites.max_kw, sites.unstored_kw + sites.stored_kwh / sites.hours)
    max_kw *= max_kw >= sites.min_kw
    least_kwh = np.where(max_kw > 0, sites.drain_kwh(sites.min_kw), np.inf)
    affordable = (np.sort(least_kwh, axis=0).cumsum(axis=0) <= sites.stored_kwh + 1e-9).sum(axis=0)
    tight = replace(
        sites,
        min_kw=np.minimum(sites.min_kw, max_kw),
        max_kw=max_kw,
        longest_run=np.minimum(sites.longest_run, affordable),
    )
    may_run_out = _most_in_a_run(tight.drain_kwh(max_kw), tight) > sites.stored_kwh + 1e-9
    return replace(tight, stored_kwh=np.where(may_run_out, sites.stored_kwh, np.inf))


def spread(sites: Sites, need_kw: Floats) -> Sites:
    """With each store shared out over the intervals, so that any run at full volume fits it.

    The stores go where the need is or, if the other sites leave gaps, where those are.
    """
    if not sites.has_stores:
        return sites
    has_store = np.isfinite(sites.stored_kwh)
    stores = sites[np.flatnonzero(has_store)]
    # Minimums that vary, or short intervals at the ends, must fit wherever the run lies.
    least_kwh = stores.drain_kwh(stores.min_kw).max(axis=0)
    affordable = np.floor(stores.stored_kwh / least_kwh.clip(1e-9) + 1e-9).clip(max=len(need_kw))
    stores = replace(stores, longest_run=np.minimum(stores.longest_run, affordable.astype(int)))
    max_kw, longest_run = sites.max_kw.copy(), sites.longest_run.copy()
    longest_run[has_store] = stores.longest_run
    unstored_kw = np.where(has_store, np.minimum(sites.unstored_kw, max_kw), max_kw).sum(axis=1)
    for weight in (need_kw, (need_kw - unstored_kw).clip(0) + 1e-3 * need_kw):
        shape = weight[:, None] / (weight.max() or 1.0)
        max_kw[:, has_store] = within_store(stores, stores.max_kw, shape)
        if (max_kw.sum(axis=1) >= need_kw).all():
            break
    no_store = np.full(len(sites), np.inf)
    return replace(sites, max_kw=max_kw, longest_run=longest_run, stored_kwh=no_store)


def within_store(sites: Sites, volume: Floats, shape: Floats | float = 1.0) -> Floats:
    """Cut down to a level of this shape at which no run empties the store. Zero if none fits."""
    if not sites.has_stores:
        return volume
    base_kw = np.minimum(np.maximum(sites.min_kw, sites.unstored_kw), volume)

    def at(level_kw: Floats) -> Floats:
        return np.minimum(base_kw + level_kw * shape, volume)

    def fits(kw: Floats) -> np.ndarray:
        return _most_in_a_run(sites.drain_kwh(kw), sites) <= sites.stored_kwh + 1e-9

    top_kw = np.divide(volume - base_kw, shape, out=np.zeros(volume.shape), where=shape > 0)
    low_kw, high_kw = np.zeros(len(sites)), top_kw.max(axis=0)
    for _ in range(2 * HALVINGS):
        middle_kw = (low_kw + high_kw) / 2
        is_low = fits(at(middle_kw))
        low_kw, high_kw = np.where(is_low, middle_kw, low_kw), np.where(is_low, high_kw, middle_kw)
    return np.where(fits(volume), volume, at(low_kw) * fits(base_kw))


def bound(programme: Programme, duals: Floats) -> float:
    """Lagrange's, with a second price on each site's stored energy, found by bisection."""
    sites, worth = programme.sites, programme.worth(duals)
    stored_kwh = np.nan_to_num(sites.stored_kwh, posinf=0)
    levels = np.array(
        [sites.min_kw, sites.unstored_kw.clip(sites.min_kw, sites.max_kw), sites.max_kw]
    )
    gains, drains = worth * levels - sites.charge(levels), sites.drain_kwh(levels)
    low, time = np.zeros(len(sites)), np.arange(len(worth))[:, None]
    high = (worth.clip(0) / sites.hours).max(axis=0) * np.isfinite(sites.stored_kwh)
    profits = np.full(len(sites), np.inf)
    for _ in range(HALVINGS):
        price = (low + high) / 2
        net = gains - price * drains
        best, first, stop = best_runs(
            np.where(sites.max_kw > 0, net.max(axis=0), -np.inf), sites.longest_run
        )
        serves = (best > 0) | sites.pinned
        profits = np.minimum(profits, np.where(serves, best, 0) + price * stored_kwh)
        drain_kwh = np.take_along_axis(drains, net.argmax(axis=0)[None], axis=0)[0]
        used_kwh = (drain_kwh * ((first <= time) & (time < stop))).sum(axis=0)
        is_over = serves & (used_kwh > stored_kwh)
        low, high = np.where(is_over, price, low), np.where(is_over, high, price)
    return float(duals @ programme.floor - profits.sum())


def _most_in_a_run(drain_kwh: Floats, sites: Sites) -> Floats:
    so_far = np.vstack([np.zeros(len(sites)), drain_kwh.cumsum(axis=0)])
    stop = np.minimum(np.arange(len(drain_kwh))[:, None] + sites.longest_run, len(drain_kwh))
    return (np.take_along_axis(so_far, stop, axis=0) - so_far[:-1]).max(axis=0)
