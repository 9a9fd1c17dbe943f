from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feids.forecasts.quarters import Quarters
from timeseries.intervals import HOUR, MINUTE, Interval

START = datetime(2030, 1, 1, tzinfo=UTC)


@given(
    st.lists(st.floats(-100, 100), min_size=8, max_size=8),
    st.lists(st.integers(0, 120), min_size=2, max_size=2, unique=True).map(sorted),
)
def test_an_interval_gets_the_mean_and_the_least_of_its_minutes(values, minutes):
    quarters, row = Quarters(Interval(START, START + 2 * HOUR)), np.array([values])
    interval = Interval(*(START + minute * MINUTE for minute in minutes))
    by_minute = np.repeat(values, 15)[slice(*minutes)]
    assert quarters.means(row, [interval]).item() == pytest.approx(by_minute.mean(), abs=1e-9)
    assert quarters.least(row, [interval]).item() == by_minute.min()
