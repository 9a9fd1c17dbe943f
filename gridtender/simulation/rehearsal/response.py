"""The one part of a rehearsal that is simulated: what sites do when they are asked to shed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

# The share of each site's luck that all sites have in common on the day.
SHARED_LUCK = 0.3
LATEST_START_MINUTES = 3
# Of the sites that fail, the first share never start, the second give up at some moment, and the
# rest give only a part throughout.
NEVER_START, GIVE_UP = 0.5, 0.25
PART_RANGE = (0.2, 0.8)
REBOUND_SHARE, REBOUND_MINUTES = 0.5, 60


@dataclass(frozen=True, eq=False)
class Conduct:
    """Of every site in one event, whether it is asked or not."""

    fails: np.ndarray
    late_minutes: np.ndarray
    share: np.ndarray  # of its setpoint
    lasts: np.ndarray  # the share of the window after which it stops

    @classmethod
    def drawn(cls, sites: int, fail_share: float, seed: int, event: int) -> Self:
        random = np.random.default_rng([seed, event])
        luck = np.sqrt(SHARED_LUCK) * random.standard_normal()
        luck += np.sqrt(1 - SHARED_LUCK) * random.standard_normal(sites)
        fails, (kind, lateness, moment, part) = luck < ndtri(fail_share), random.random((4, sites))
        gives_up = fails & (kind >= NEVER_START) & (kind < NEVER_START + GIVE_UP)
        share = np.where(kind < NEVER_START, 0, np.interp(part, (0, 1), PART_RANGE))
        return cls(
            fails,
            late_minutes=np.rint(LATEST_START_MINUTES * lateness).astype(int),
            share=np.where(fails & ~gives_up, share, 1),
            lasts=np.where(gives_up, moment, 1),
        )

    @classmethod
    def idle(cls, sites: int) -> Self:
        return cls(np.ones(sites, bool), np.zeros(sites, int), np.zeros(sites), np.ones(sites))

    def shed_kw(self, asked_kw: np.ndarray, load_kw: np.ndarray) -> np.ndarray:
        """Sites × the window's minutes. No site sheds more than it really drew at the time."""
        minutes = np.arange(asked_kw.shape[1])
        lagged = np.pad(asked_kw, ((0, 0), (LATEST_START_MINUTES, 0)))
        earlier_kw = np.take_along_axis(
            lagged, minutes + LATEST_START_MINUTES - self.late_minutes[:, None], axis=1
        )
        given_kw = np.minimum(asked_kw, earlier_kw) * self.share[:, None]
        return np.fmin(given_kw * (minutes < self.lasts[:, None] * len(minutes)), load_kw.clip(0))


def rebound_kw(shed_kw: np.ndarray) -> np.ndarray:
    """Sites × the minutes after the window."""
    power_kw = REBOUND_SHARE * shed_kw.sum(axis=1, keepdims=True) / REBOUND_MINUTES
    return np.repeat(power_kw, REBOUND_MINUTES, axis=1)
