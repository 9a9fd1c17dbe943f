"""Many devices that each run only now and then, offered by what they draw together."""

from dataclasses import dataclass

import numpy as np

from timeseries.forecasting.flexibility.like_days import Band, latest_days

DAYS = 20
LONGEST_LAG = 4  # intervals; no meter reports less often than hourly
PRESENCE_RANGE = (0.001, 0.999)
# A device is better off in the pool if, alone, it firmly gives less than this share of its draw.
LONE_SHARE = 0.25
# A day counts if this share of the pool, by its usual draw, was metered. Events call those that
# are drawing, so the rest are no fair sample of a day on which more than a few were called.
LEAST_METERED_SHARE, MOST_CALLED_SHARE = 0.5, 0.02


@dataclass(frozen=True, eq=False)
class Runs:
    """What each site's devices drew, as sites × like days × intervals, the newest day first.

    It is NaN where it is unknown, and `was_called` marks where an event is the cause.
    """

    drawn_kw: np.ndarray
    was_called: np.ndarray

    def of(self, rows: np.ndarray) -> "Runs":
        return Runs(self.drawn_kw[rows], self.was_called[rows])

    def once_seen(self, lag: np.ndarray) -> "Runs":
        """A device can be called only once its meter, `lag` intervals behind, has shown it drawing.

        The first `LONGEST_LAG` intervals serve only to tell that, and are dropped.
        """
        kept = np.arange(LONGEST_LAG, self.drawn_kw.shape[2])
        shown_kw = np.take_along_axis(self.drawn_kw, (kept - lag[:, None])[:, None, :], axis=2)
        return Runs(self.drawn_kw[:, :, kept] * (shown_kw != 0), self.was_called[:, :, kept])

    @property
    def presence(self) -> np.ndarray:
        """For each site, the share of the time in which it was drawing."""
        return _share((self.drawn_kw > 0).sum((1, 2)), np.isfinite(self.drawn_kw).sum((1, 2)))

    @property
    def drawing_kw(self) -> np.ndarray:
        """For each site, its mean while it was drawing."""
        return _share(np.nansum(self.drawn_kw, (1, 2)), (self.drawn_kw > 0).sum((1, 2)))

    def are_fitful(self, alone_kw: np.ndarray) -> np.ndarray:
        """`alone_kw` is each site's own firm offer, by the interval."""
        return alone_kw.mean(axis=1) < LONE_SHARE * self.drawing_kw

    def parts_kw(self) -> np.ndarray:
        """Sites × intervals: a low quantile of their sum, shared out by their usual draw."""
        is_metered = np.isfinite(self.drawn_kw)
        usual_kw = _share(np.nansum(self.drawn_kw, axis=1), is_metered.sum(axis=1))
        total_kw = usual_kw.sum(axis=0)
        metered_kw = np.einsum("sdi,si->di", is_metered, usual_kw)
        called_kw = np.einsum("sdi,si->di", self.was_called, usual_kw)
        counts = (metered_kw >= LEAST_METERED_SHARE * total_kw) & (
            called_kw <= MOST_CALLED_SHARE * total_kw
        )
        ratio = np.where(counts, _share(np.nansum(self.drawn_kw, axis=0), metered_kw), np.nan)
        return usual_kw * np.nan_to_num(Band.of_days(latest_days(ratio[None], DAYS)).p10_kw).clip(
            0, 1
        )


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(part.shape), where=whole > 0)
