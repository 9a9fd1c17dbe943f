"""Volumes from sites beyond those that cover the order, laid out in a given order of merit.

Their cost matters little, as few are ever paid, so they are taken greedily and not optimised.
"""

from collections.abc import Sequence

import numpy as np

from aggregator.planning.programme import TIGHT_KW, Programme, Row, Sites
from aggregator.planning.stores import within_store
from grid.documents import Flags, Floats, Ints

BATCH_SHARE = 1 / 16  # of the sites so far, which are then placed at once


def lay_out(
    sites: Sites,
    queue: Ints,
    needs: Sequence[Row],
    share: float,
    guards: Sequence[Row],
    beside: Floats,
    *,
    in_full: bool = False,
) -> Floats:
    """`share` of each need, within the room that the `guards` leave `beside` other volumes.

    `in_full` takes from each site all that one need could use, even if less is still open.
    """
    aims, limits = Programme.of(sites, needs), Programme.of(sites, guards)
    interval = aims.by_interval.argmax(axis=1)
    open_kw, room_kw = share * aims.floor, (limits.activity(beside) - limits.floor).clip(0)
    volume, done = np.zeros(beside.shape), 0
    while done < len(queue) and (open_kw > TIGHT_KW).any():
        batch = queue[done : done + 1 + int(BATCH_SHARE * done)]
        done += len(batch)
        part, worth = sites[batch], aims.by_site[:, batch]
        lacking_kw, whole_kw = (
            _at_sites(kw, worth, interval, len(volume)) for kw in (open_kw, aims.floor)
        )
        level_kw = np.maximum(whole_kw if in_full else lacking_kw, part.min_kw)
        # A site whose minimum is more than the whole need would cost more than it could save.
        may_serve = (part.max_kw > 0) & ((part.min_kw <= whole_kw + TIGHT_KW) | (whole_kw == 0))
        level_kw = np.minimum(level_kw, part.max_kw) * may_serve
        block = within_store(part, level_kw * _best_run(part, may_serve, level_kw * lacking_kw))
        load_kw = -(limits.by_interval @ block) * limits.by_site[:, batch]
        borne = _borne_share(load_kw, room_kw)
        borne *= ((borne * block >= part.min_kw - 1e-9) | (block == 0)).all(axis=0)
        volume[:, batch] = block * borne
        room_kw = (room_kw - load_kw.clip(0) @ borne).clip(0)
        open_kw = (open_kw - (volume[:, batch][interval] * worth).sum(axis=1)).clip(0)
    return volume


def _at_sites(need_kw: Floats, worth: Floats, interval: Ints, intervals: int) -> Floats:
    """Intervals × sites: what each would have to give to cover, alone, the needs that it helps."""
    alone_kw = np.divide(need_kw[:, None], worth, out=np.zeros(worth.shape), where=worth > 0)
    most_kw = np.zeros((intervals, worth.shape[1]))
    np.maximum.at(most_kw, interval, alone_kw)
    return most_kw


def _best_run(sites: Sites, may_serve: Flags, use: Floats) -> Flags:
    """Each site's unbroken run, no longer than it may serve, in which it is of most use."""
    intervals, time = len(use), np.arange(len(use))[:, None]
    next_gap = np.minimum.accumulate(np.where(may_serve, intervals, time)[::-1])[::-1]
    stop = np.minimum(time + sites.longest_run, next_gap)
    so_far = np.vstack([np.zeros(len(sites)), np.cumsum(use, axis=0)])
    gain = (np.take_along_axis(so_far, stop, axis=0) - so_far[:-1]) * (use > 0)
    first = gain.argmax(axis=0)
    is_useful = (first <= time) & (time < stop[first, np.arange(len(sites))]) & (use > 0)
    return (first <= time) & np.logical_or.accumulate(is_useful[::-1])[::-1]


def _borne_share(load_kw: Floats, room_kw: Floats) -> Floats:
    """Of each site's volume, when the earlier ones have taken their room."""
    load_kw = load_kw.clip(0)
    left_kw = room_kw[:, None] - load_kw.cumsum(axis=1) + load_kw
    shares = np.divide(left_kw, load_kw, out=np.ones(load_kw.shape), where=load_kw > 1e-9)
    borne = shares.min(axis=0, initial=1)
    return borne * (borne > 0.01)
