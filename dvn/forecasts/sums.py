"""What a group of sites has drawn and can give, added up."""

from collections.abc import Sequence
from datetime import date, datetime, time
from typing import NamedTuple

import numpy as np

from dvn.forecasts.stored import summed_flexibility, summed_load_kw
from feids.forecasts.history import midnight, undisturbed_kw
from feids.models import Portfolio
from feids.readings.metered import quarter_hours
from timeseries import clock
from timeseries.intervals import QUARTER_HOUR, Interval, floor_time


class Sums(NamedTuple):
    """By the quarter hour: the first three over a span, and the last two over the time ahead."""

    measured_kw: np.ndarray
    undisturbed_kw: np.ndarray
    generation_kw: np.ndarray
    up_kw: np.ndarray
    down_kw: np.ndarray


def days_around(portfolio: Portfolio, day: date) -> Interval:
    """That day, the one before and the one after."""
    noon = datetime.combine(day, time(12), portfolio.zone)
    return Interval(midnight(portfolio, noon, -1), midnight(portfolio, noon, 2))


def time_ahead(portfolio: Portfolio) -> Interval:
    """To the end of tomorrow."""
    start = floor_time(clock.now(), QUARTER_HOUR)
    return Interval(start, midnight(portfolio, start, 2))


def add_up(site_ids: Sequence[int], span: Interval, ahead: Interval) -> Sums:
    return Sums(
        summed_load_kw(quarter_hours(site_ids, span)),
        summed_load_kw(undisturbed_kw(site_ids, span)),
        summed_load_kw(quarter_hours(site_ids, span, "generation_kw")),
        *summed_flexibility(site_ids, ahead.split()),
    )
