from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from timeseries.errors import InputError
from timeseries.intervals import DAY, HOUR, QUARTER_HOUR, Interval
from timeseries.schedule import Schedule
from timeseries.weekly import parse_windows

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(("month", "day", "quarters"), [(3, 31, 92), (6, 1, 96), (10, 27, 100)])
def test_a_local_day_has_92_96_or_100_quarters(month, day, quarters):
    midnight = datetime(2030, month, day, tzinfo=BERLIN)
    assert len(Interval(midnight, midnight + DAY).split()) == quarters


@given(
    st.datetimes(datetime(2020, 1, 1), datetime(2040, 1, 1), timezones=st.just(UTC)),
    st.timedeltas(timedelta(seconds=1), DAY),
)
def test_splitting_loses_no_time_and_a_schedule_survives_json(start, length):
    parts = Interval(start, start + length).split()
    assert sum((part.duration for part in parts), timedelta()) == length
    assert max(part.duration for part in parts) <= QUARTER_HOUR
    schedule = Schedule.of(parts, [-2.5] * len(parts))
    assert Schedule.from_json(schedule.to_json()) == schedule


@pytest.mark.parametrize(
    ("text", "day", "hour", "is_covered"),
    [
        ("", 12, 3, True),
        ("Mon-Fri 08:00-18:00", 12, 17, True),
        ("Mon-Fri 08:00-17:30", 12, 17, False),
        ("mon-fri 8:00 – 18:00; Sat", 15, 23, True),
        ("Sun 22:00-06:00", 17, 5, True),
        ("Sat-Mon", 18, 5, False),
    ],
)
def test_weekly_windows_follow_the_local_clock(text, day, hour, is_covered):
    start = datetime(2030, 6, day, hour, tzinfo=BERLIN)
    assert parse_windows(text).covers(Interval(start, start + HOUR), BERLIN) is is_covered


@pytest.mark.parametrize("text", ["Funday", "Mon 25:00-26:00", "Mon 08:00", "09:00-09:00"])
def test_an_unreadable_window_says_how_to_write_it(text):
    with pytest.raises(InputError, match="Write it like"):
        parse_windows(text)
