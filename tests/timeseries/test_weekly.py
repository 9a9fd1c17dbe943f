from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from timeseries.errors import InputError
from timeseries.intervals import HOUR, Interval
from timeseries.weekly import WeeklyWindows, parse_windows


def minutes(days, *spans):
    """Days from Monday's 0, and spans in hours from the day's midnight."""
    return {
        (1440 * int(day) + minute) % 10080
        for day in days
        for first, last in spans
        for minute in range(round(60 * first), round(60 * last))
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("weekdays 8-12", minutes("01234", (8, 12))),
        ("Weekdays: 8 – 12, 14 to 17.30", minutes("01234", (8, 12), (14, 17.5))),
        ("Monday to Friday from 9am until 5pm.", minutes("01234", (9, 17))),
        ("8-12 on weekdays", minutes("01234", (8, 12))),
        ("Tues & Thurs 9-5pm", minutes("13", (9, 17))),
        ("Mondays 2-5 p.m.", minutes("0", (14, 17))),
        ("sun 10-2am", minutes("6", (22, 26))),
        ("every day 22-6", minutes("0123456", (22, 30))),
        ("Wed 9-05", minutes("2", (9, 29))),
        ("Fri noon-midnight", minutes("4", (12, 24))),
        ("Fri midnight-6", minutes("4", (0, 6))),
        ("weekdays 8h-12h, weekends all day", minutes("01234", (8, 12)) | minutes("56", (0, 24))),
        ("Mon 8-12\r\nSat", minutes("0", (8, 12)) | minutes("5", (0, 24))),
        ("Mon,\nTue\n08:00-09:00", minutes("01", (8, 9))),
        ("Sat,Mon-Tue08:00-18:00", minutes("501", (8, 18))),
        ("18:00-00:00", minutes("0123456", (18, 24))),
        ("Mon 9:00-5:00", minutes("0", (9, 29))),
        ("24/7", minutes("0123456", (0, 24))),
    ],
)
def test_hours_are_read_as_people_write_them(text, expected):
    assert parse_windows(text).minutes == expected


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("9-5", "Write 09:00-17:00 or 09:00-05:00"),
        ("weekdays 8:30 to 4", "Write 08:30-16:00 or 08:30-04:00"),
        ("1pm-5", "Write 13:00-17:00 or 13:00-05:00"),
        ("12-2", "Write 12:00-14:00 or 12:00-02:00"),
        ("9:00-5:00", "Write 09:00-17:00 or 09:00-05:00"),
    ],
)
def test_an_end_that_could_be_morning_or_afternoon_is_refused_with_both_readings(text, advice):
    with pytest.raises(InputError, match=f"could end at .* the next morning.*{advice}"):
        parse_windows(text, is_wary=True)


@pytest.mark.parametrize(
    "text",
    ["not Mon", "weekdays except Fri", "8-12 Mon 14-16", ",", "Mon-Wed-Fri", "13pm-2pm", "8-123"],
)
def test_what_is_not_understood_is_never_half_read(text):
    with pytest.raises(InputError, match="Cannot read"):
        parse_windows(text)


@given(st.lists(st.tuples(st.integers(0, 10079), st.integers(1, 3000)), min_size=1, max_size=20))
def test_any_week_is_read_back_as_it_was_written(runs):
    chosen = {(first + step) % 10080 for first, length in runs for step in range(length)}
    written = str(WeeklyWindows(sum(1 << minute for minute in chosen)))
    assert parse_windows(written, is_wary=True).minutes == chosen


def test_equal_days_are_written_together():
    assert str(parse_windows("weekdays 8-12 and 14-16; sun")) == (
        "Mon-Fri 08:00-12:00, 14:00-16:00; Sun"
    )


def test_the_repeated_autumn_hour_is_open_both_times():
    windows, zone = parse_windows("Sun 2-3"), ZoneInfo("Europe/Berlin")
    first = datetime(2030, 10, 27, tzinfo=UTC)
    assert windows.covers(Interval(first, first + 2 * HOUR), zone)
    assert not windows.covers(Interval(first, first + 3 * HOUR), zone)
