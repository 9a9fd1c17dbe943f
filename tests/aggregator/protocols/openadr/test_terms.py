from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.protocols.openadr.terms import CHANGE, EXPORT_LIMIT, requested, steps_of
from feids.protocols.openadr.v3 import wire
from tests.openadr import resource
from timeseries.errors import InputError
from timeseries.intervals import HOUR, MINUTE, iso

NOON = datetime(2030, 6, 12, 12, tzinfo=UTC)
LIMIT = "IMPORT_CAPACITY_LIMIT"


def asked(payload_type, *values, start=NOON, length="PT15M", own_starts=(), **fields):
    sent = {"programID": "p", **resource(payload_type, *values, start=start, duration=length)}
    for slot, minutes in zip(sent["intervals"], own_starts, strict=False):
        slot["intervalPeriod"] = {"start": iso(NOON + minutes * MINUTE)}
    event = wire.read(wire.Event, sent | fields)
    return requested(steps_of(event, payload_type, NOON), payload_type, NOON)


@given(
    st.lists(st.integers(1, 999), min_size=1, max_size=20), st.integers(1, 70), st.integers(0, 14)
)
def test_quarter_hours_keep_a_changes_energy_and_never_loosen_a_limit(values, minutes, offset):
    timing = {"start": NOON + offset * MINUTE, "length": f"PT{minutes}M"}
    by_minute = [kw for kw in values for _ in range(minutes)]
    change = asked(CHANGE, *values, **timing)
    assert change.volume_kwh == pytest.approx(sum(by_minute) / 60, abs=0.02)
    for quarter, limit_kw in asked(LIMIT, *values, **timing):
        first, last = ((at - timing["start"]) // MINUTE for at in (quarter.start, quarter.end))
        assert limit_kw == min(by_minute[first:last])


def test_an_events_duration_repeats_or_cuts_its_intervals():
    assert asked(CHANGE, -1, -2, duration="PT75M").power_kw == (-1, -2, -1, -2, -1)
    assert asked(CHANGE, -1, -2, duration="PT15M").power_kw == (-1,)


def test_gaps_idle_ends_the_zero_start_and_export():
    assert asked(CHANGE, 0, -1, -2, own_starts=[0, 15, 45]).power_kw == (-1, 0, -2)
    assert not asked(CHANGE, 0, 0)
    assert not asked(CHANGE, -1, start=NOON - HOUR)
    at_once = asked(CHANGE, -1, intervalPeriod={"start": "0001-01-01", "duration": "PT1H"})
    assert (at_once.span.start, at_once.span.end) == (NOON, NOON + HOUR)
    assert asked(EXPORT_LIMIT, 300, 0).power_kw == (-300, -0.001)


@pytest.mark.parametrize(
    ("payload_type", "values", "fields", "complaint"),
    [
        (CHANGE, [-1, 1], {}, "separate events"),
        (CHANGE, [-1e7], {}, "within"),
        (CHANGE, [-1, -1], {"own_starts": [0, 5]}, "overlap"),
        (CHANGE, [-1], {"length": "P9999Y"}, "24 hours"),
        (CHANGE, [-1], {"length": "PT1S", "duration": "PT23H"}, "2,000 values"),
        (CHANGE, [-1], {"length": "PT0S"}, "values that last"),
        (LIMIT, [1, 1], {"own_starts": [0, 60]}, "gap"),
        (LIMIT, [-1], {}, "negative"),
    ],
)
def test_what_cannot_be_planned_is_refused(payload_type, values, fields, complaint):
    with pytest.raises(InputError, match=complaint):
        asked(payload_type, *values, **fields)
