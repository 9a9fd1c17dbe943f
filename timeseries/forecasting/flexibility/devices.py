"""What cars, boilers and heat pumps draw, as far as their site's one meter shows it."""

from dataclasses import dataclass

import numpy as np

from timeseries.forecasting.flexibility.like_days import quantile_kw

# A site that never draws less than this is no idle home: its heating may run all the time.
LARGEST_HOME_BASE_KW = 2.0
FLOOR_SHARE, IDLE_SHARE = 0.1, 0.75


@dataclass(frozen=True, eq=False)
class Devices:
    """Columns, with a row for each site.

    A rise over the base load that is less than a `least_kw` is put down to the household.
    """

    heat_kw: np.ndarray
    heat_least_kw: np.ndarray
    car_kw: np.ndarray
    car_least_kw: np.ndarray

    def of(self, rows: np.ndarray) -> "Devices":
        return Devices(*(column[rows] for column in vars(self).values()))

    @property
    def rated_kw(self) -> np.ndarray:
        return self.heat_kw + self.car_kw

    def base_kw(self, load_kw: np.ndarray) -> np.ndarray:
        """From sites × readings: the upper quartile of those in which no device runs."""
        floor_kw = quantile_kw(load_kw, FLOOR_SHARE)[:, None]
        is_idle = load_kw <= floor_kw + np.minimum(self.heat_least_kw, self.car_least_kw)
        return quantile_kw(np.where(is_idle, load_kw, np.nan), IDLE_SHARE)[:, None].clip(min=0)

    def drawn_kw(self, load_kw: np.ndarray, base_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By heat and by cars, at a load. With no base load known, all of it may be theirs."""
        base_kw = np.nan_to_num(base_kw)
        excess_kw = load_kw - base_kw
        is_charging = (excess_kw >= self.car_least_kw) & (excess_kw > self.heat_kw)
        car_kw = np.where(is_charging, np.minimum(excess_kw, self.car_kw), 0)
        left_kw = load_kw - np.minimum(base_kw, LARGEST_HOME_BASE_KW) - car_kw
        return np.where(left_kw >= self.heat_least_kw, np.minimum(left_kw, self.heat_kw), 0), car_kw

    def spare_heat_kw(self, load_kw: np.ndarray, base_kw: np.ndarray) -> np.ndarray:
        """The heating that a load shows to be off. With no base load known, all of it may be."""
        excess_kw = load_kw - base_kw
        return (self.heat_kw - np.where(excess_kw >= self.heat_least_kw, excess_kw, 0)).clip(min=0)
