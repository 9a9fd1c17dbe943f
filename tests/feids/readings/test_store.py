from datetime import UTC, datetime

import numpy as np
import pytest
from django.db import transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from feids.models import Correction, Reading
from feids.models.reading import Source
from feids.readings.latest import latest
from feids.readings.metered import metered, quarter_hours
from feids.readings.store import Batch, Counts, store_readings
from feids.signals import readings_stored
from timeseries.errors import InputError
from timeseries.intervals import MINUTE, Interval

# An hour before a new month, and so before a new partition and a new block of rollups.
ORIGIN = datetime(2030, 5, 31, 23, tzinfo=UTC)


def batch(*rows, **others):
    """Rows are (site, minutes after the origin, minutes, kW)."""
    site, after, minutes, power_kw = map(np.array, zip(*rows, strict=True))
    start = np.rint(ORIGIN.timestamp() + 60 * after).astype(int)
    others = {name: np.array(values, float) for name, values in others.items()}
    return Batch(site, start, minutes, power_kw.astype(float), **others)


def between(since, until):
    return Interval(ORIGIN + since * MINUTE, ORIGIN + until * MINUTE)


def stored(*fields, model=Reading):
    rows = model.objects.order_by("site_id", "start").values_list("start", "minutes", *fields)
    return [((start - ORIGIN) / MINUTE, *rest) for start, *rest in rows]


@st.composite
def readings(draw):
    minutes = draw(st.sampled_from([1, 5, 15, 30, 60]))
    start = min(minutes, 15) * draw(st.integers(0, 120 // min(minutes, 15)))
    return draw(st.integers(1, 2)), start, minutes, draw(st.integers(-3, 3))


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.lists(readings(), min_size=1, max_size=6), min_size=1, max_size=4),
    st.lists(st.tuples(st.integers(-20, 360), st.integers(1, 200)), min_size=1, max_size=5),
)
def test_any_readings_in_any_order_give_what_a_list_of_half_minutes_gives(db, batches, asked):
    halves = np.full((2, 600), np.nan)
    with transaction.atomic():
        for rows in batches:
            counts = store_readings(batch(*rows))
            assert counts.new + counts.corrected + counts.repeated == len(rows)
            for site, start, minutes, power_kw in rows:
                halves[site - 1, 30 + 2 * start : 30 + 2 * (start + minutes)] = power_kw
        asked = [*asked, *((since, 30) for since in range(0, 360, 30))]
        meter = metered([2, 1], [between(a / 2, (a + length) / 2) for a, length in asked])
        assert sum(minutes for _, minutes in stored()) == np.isfinite(halves).sum() / 2
        transaction.set_rollback(True)
    for column, (since, length) in enumerate(asked):
        expected = np.ma.masked_invalid(halves[::-1, 30 + since : 30 + since + length])
        assert meter.coverage[:, column] == pytest.approx(expected.count(1) / length, abs=1e-6)
        means = expected.mean(1).filled(np.nan)
        assert meter.power_kw[:, column] == pytest.approx(means, nan_ok=True, abs=1e-6)


def test_a_minute_inside_a_stored_quarter_hour_takes_only_its_own_time(db, time):
    store_readings(batch((1, 0, 15, 10), stored_kwh=[4]))
    assert store_readings(batch((1, 5, 1, 40)), author="Roof gateway") == Counts(corrected=1)
    assert stored("power_kw", "stored_kwh") == [(0, 5, 10, None), (5, 1, 40, None), (6, 9, 10, 4)]
    assert quarter_hours([1], between(0, 15)) == [[12]]
    assert stored("power_kw", "new_power_kw", "corrected_by", model=Correction) == [
        (0, 15, 10, 40, "Roof gateway")
    ]


def test_a_file_replaces_net_power_and_keeps_what_only_the_gateway_knew(db, time):
    thirds = [(1, 0, 5, 1), (1, 5, 5, 2), (1, 10, 5, 3)]
    store_readings(batch(*thirds, generation_kw=[3, 6, 9], stored_kwh=[7, 8, 9]))
    store_readings(batch((1, 0, 15, -2.5)), source=Source.FILE)
    assert stored("power_kw", "generation_kw", "stored_kwh") == [(0, 15, -2.5, 6, 9)]
    assert quarter_hours([1], between(0, 15), "generation_kw") == [[6]]
    assert Correction.objects.count() == 3


def test_news_goes_out_for_new_and_corrected_readings_but_not_for_repeats(db, time):
    news = []

    def listen(site_ids, span, **_):
        news.append((site_ids, span))

    readings_stored.connect(listen)
    assert store_readings(batch((1, 0, 15, 1), (2, 15, 15, 1))) == Counts(new=2)
    assert store_readings(batch((1, 0, 15, 1), (2, 15, 15, 1))) == Counts(repeated=2)
    assert store_readings(batch((1, 0, 15, 1), (2, 15, 15, 9))) == Counts(corrected=1, repeated=1)
    assert news == [([1, 2], between(0, 30)), ([2], between(15, 30))]


@pytest.mark.parametrize(
    ("seconds", "minutes", "start"),
    [(40, 15, 0), (-170, 15, 0), (430, 15, 7), (20, 1, 0), (40, 1, 1), (1840, 60, 30)],
)
def test_a_time_near_the_grid_is_moved_onto_it(db, seconds, minutes, start):
    store_readings(batch((1, seconds / 60, minutes, 1)))
    assert stored() == [(start, minutes)]


@pytest.mark.parametrize("row", [(1, 0, 0, 1), (1, 0, 61, 1), (1, 0, 1, np.nan), (1, -2e7, 1, 1)])
def test_an_impossible_reading_refuses_its_batch(db, row):
    with pytest.raises(InputError):
        store_readings(batch((1, 5, 1, 1), row))
    assert stored() == []


def test_rollups_are_missing_where_too_little_is_known(db):
    store_readings(batch((1, 0, 15, 0), (1, 15, 5, 3), (2, 30, 10, -4)))
    expected = [[np.nan, np.nan, -4], [np.nan] * 3, [0, np.nan, np.nan]]
    np.testing.assert_equal(quarter_hours([2, 9, 1], between(0, 45)), expected)
    assert metered([], [between(0, 1)]).power_kw.shape == (0, 1)
    assert metered([1], []).power_kw.shape == (1, 0)


def test_the_latest_is_by_the_readings_own_time(db, time):
    store_readings(batch((1, 60, 1, 5), (1, 10, 1, 6), stored_kwh=[np.nan, 3]))
    store_readings(batch((1, 0, 1, 7), stored_kwh=[2]))
    store_readings(batch((2, 0, 15, 1)), source=Source.FILE)
    known = latest([1, 2, 3])
    assert (known[1].reported_until, known[1].power_kw) == (ORIGIN + 61 * MINUTE, 5)
    assert (known[1].stored_at, known[1].stored_kwh) == (ORIGIN + 11 * MINUTE, 3)
    assert known[1].heard_at == datetime(2030, 6, 12, 12, tzinfo=UTC)
    assert (known[2].heard_at, 3 in known) == (None, False)


def test_writers_at_once_neither_clash_nor_count_twice(at_once):
    rows = [(site, minute, 1, 2) for site in (1, 2) for minute in range(90)]
    counts = at_once(*[lambda: store_readings(batch(*rows))] * 4)
    assert sum(counts, Counts()) == Counts(new=180, repeated=540)
    assert (quarter_hours([1, 2], between(0, 90), least_coverage=1) == 2).all()
