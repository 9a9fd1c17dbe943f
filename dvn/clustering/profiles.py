"""Each site's dependable flexibility over a typical day, and its place among the others."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from timeseries.errors import InputError

SLOTS_PER_DAY = (24, 48, 96)
WAVELET_HOURS = (1, 2, 4)
# Ten times the size counts as far apart as about a third of two unrelated shapes.
SIZE_WEIGHT = 0.4
NEGLIGIBLE_KW = 0.01


@dataclass(frozen=True, eq=False)
class Profiles:
    """Sites × slots of the local day: flexibility times the site's reliability."""

    up_kw: np.ndarray
    down_kw: np.ndarray

    @classmethod
    def of(cls, up_kw: np.ndarray, down_kw: np.ndarray, reliability: np.ndarray) -> "Profiles":
        """From sites × days × slots, NaN where unknown, and a reliability from 0 to 1 per site.

        The median over days removes outlying days. A slot that is never known counts as nothing.
        """
        if up_kw.ndim != 3 or up_kw.shape != down_kw.shape or not up_kw.size:
            raise InputError("Up and down flexibility must both be sites × days × slots.")
        if up_kw.shape[2] not in SLOTS_PER_DAY:
            raise InputError(f"A day must have 24, 48 or 96 slots, not {up_kw.shape[2]}.")
        if reliability.shape != up_kw.shape[:1] or not (abs(reliability - 0.5) <= 0.5).all():
            raise InputError("Each site needs a reliability from 0 to 1.", field="reliability")
        weight = reliability[:, None]
        return cls(weight * _typical_day(up_kw), weight * _typical_day(down_kw))

    def __len__(self) -> int:
        return len(self.up_kw)

    @cached_property
    def size_kw(self) -> np.ndarray:
        return np.sqrt(np.mean(self.up_kw**2 + self.down_kw**2, axis=1))

    @cached_property
    def points(self) -> np.ndarray:
        """Sites × coordinates, near each other where behaviour is alike.

        A site's point depends on that site alone, so distances keep their meaning over time.
        """
        size_kw = self.size_kw[:, None] + NEGLIGIBLE_KW
        transform = _wavelet_transform(self.up_kw.shape[1])
        shapes = [profile / size_kw @ transform for profile in (self.up_kw, self.down_kw)]
        return np.hstack([*shapes, SIZE_WEIGHT * np.log10(size_kw)])


def _typical_day(power_kw: np.ndarray) -> np.ndarray:
    medians = []
    for first in range(0, len(power_kw), 1_000):
        batch = np.ma.masked_invalid(power_kw[first : first + 1_000])
        medians.append(np.ma.median(batch, axis=1).filled(0))
    return np.concatenate(medians).clip(min=0)


@lru_cache
def _wavelet_transform(slots: int) -> np.ndarray:
    """The continuous wavelet transform of a day that wraps at midnight, as a matrix.

    It is linear, so it is taken once, of unit impulses, and then cut to the directions that carry
    its energy. Coefficients keep their sign and time: a morning site is not an evening site.
    """
    import pywt

    scales = np.array(WAVELET_HOURS) * slots / 24
    coefficients, _ = pywt.cwt(np.tile(np.eye(slots), 5), scales, "mexh", axis=1)
    middle_day = coefficients[..., 2 * slots : 3 * slots] / np.sqrt(scales)[:, None, None]
    directions, strength, _ = np.linalg.svd(np.hstack(list(middle_day)), full_matrices=False)
    kept = strength > 0.02 * strength[0]
    # Wavelets are blind to a constant, so the day's mean joins them.
    shape = directions[:, kept] * strength[kept] / strength[0] / np.sqrt(slots)
    return np.column_stack([shape, np.full(slots, 1 / slots)])
