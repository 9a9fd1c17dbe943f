import numpy as np
import pytest

from timeseries.forecasting.flexibility.stores import Draws, Stores, spare_kwh

QUARTERS = 64


def lowest_kwh(level_kwh, usual_kwh, recharge_kw, booked):
    """Steps one store through its bookings, from a report at hour 0 that holds for three."""
    lowest, first_kwh = level_kwh, level_kwh
    for quarter in range(QUARTERS + 16):
        taken_kw = sum(kw for start, end, _, kw in booked if start <= quarter < end)
        level_kwh -= taken_kw / 4
        lowest = min(lowest, level_kwh)
        if not any(start <= quarter < release for start, _, release, _ in booked):
            refilled_kwh = level_kwh + recharge_kw / 4
            if quarter >= 12:
                level_kwh = min(refilled_kwh, usual_kwh)
            else:
                level_kwh = max(level_kwh, min(refilled_kwh, usual_kwh, first_kwh))
    return lowest


def draws_of(bookings):
    spans = [
        span
        for row, booked in enumerate(bookings)
        for start, end, release, kw in booked
        for span in ((row, start / 4, end / 4, kw), (row, start / 4, release / 4, 0))
    ]
    row, *rest = np.reshape(spans, (-1, 4)).T
    return Draws(row.astype(int), *rest)


@pytest.mark.parametrize("seed", range(12))
def test_events_booked_in_any_order_never_oversell_a_store_and_waste_none_of_it(seed):
    random, count = np.random.default_rng(seed), 8
    level_kwh, usual_kwh, recharge_kw = random.uniform(0, 10, (3, count, 1))
    stores = Stores(level_kwh, 0 * level_kwh, usual_kwh, np.inf + level_kwh, recharge_kw)
    bookings, sold_kwh = [[] for _ in range(count)], 0
    for _ in range(14):
        start = int(random.integers(QUARTERS))
        end = start + int(random.integers(1, 7))
        release = end + int(random.choice([0, 0, 3, 6]))
        holding = [[*booked, (start, end, release, 0)] for booked in bookings]
        spare = spare_kwh(stores, draws_of(holding), start / 4, end / 4)[:, 0]
        for row, booked in enumerate(bookings):
            facts = (level_kwh[row, 0], usual_kwh[row, 0], recharge_kw[row, 0])
            if lowest_kwh(*facts, holding[row]) < -1e-6:
                # Another event needs this time to recharge in.
                assert spare[row] == 0
                continue
            all_kw = 4 * spare[row] / (end - start)
            assert lowest_kwh(*facts, [*booked, (start, end, release, all_kw)]) > -1e-6
            assert lowest_kwh(*facts, [*booked, (start, end, release, all_kw + 0.01)]) < 0
            if spare[row] and random.random() < 0.7:
                booked.append((start, end, release, all_kw * random.choice([0.3, 1])))
                sold_kwh += spare[row]
    assert sold_kwh > usual_kwh.sum()
