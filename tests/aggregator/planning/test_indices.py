from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.planning import Need, Offer, Offers, Problem, plan
from aggregator.planning.indices import TrackRecord


def after(record, delivered_kw, times=1):
    for _ in range(times):
        record = record.asked(
            requested_kw=10, delivered_kw=delivered_kw, offered_kw=20, share_asked=0.5
        )
    return record


def test_reliability_starts_at_its_prior_and_follows_delivery():
    assert TrackRecord().reliability(prior=0.9) == pytest.approx(0.9)
    assert after(TrackRecord(), 5).reliability(prior=0.9) == pytest.approx((4 * 0.9 + 0.5) / 5)
    assert after(TrackRecord(), 99) == after(TrackRecord(), 10)
    assert after(TrackRecord(), 5, 3).average_kw() == pytest.approx(5)
    assert after(TrackRecord(), 5).capacity_fairness() == pytest.approx(0.75)


def test_old_failures_fade():
    mended = after(after(TrackRecord(), 0, 100), 10, 100)
    lapsed = after(after(TrackRecord(), 10, 100), 0, 100)
    assert mended.reliability() > 0.85
    assert lapsed.reliability() < 0.2


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.lists(st.tuples(st.floats(0, 1e6), st.floats(-1e6, 1e6), st.floats(0, 1e6))), st.floats(0, 1)
)
def test_every_index_stays_above_0_and_at_most_1(events, share):
    record = TrackRecord()
    for requested, delivered, offered in events * 30:
        record = record.asked(
            requested_kw=requested, delivered_kw=delivered, offered_kw=offered, share_asked=share
        )
    indices = record.reliability(share), record.absolute_fairness(), record.capacity_fairness()
    assert all(0 < index <= 1 for index in indices)


def test_equal_sites_take_turns_and_a_late_one_has_nothing_to_catch_up_on():
    offers = [Offer(str(n), 0.1, [10], min_kw=10) for n in range(5)]
    records = [TrackRecord()] * 4
    for event in range(40):
        records += [TrackRecord()] * (event == 20)
        current = [
            replace(offer, absolute_fairness=record.absolute_fairness())
            for offer, record in zip(offers, records, strict=False)
        ]
        chosen = plan(Problem(Offers.of(current), Need.change(-10), 60, confidence=0)).chosen
        share = np.mean(chosen)
        records = [
            record.asked(requested_kw=10 * asked, delivered_kw=10, offered_kw=10, share_asked=share)
            for record, asked in zip(records, chosen, strict=True)
        ]
    assert [record.requests for record in records] == [9, 9, 9, 9, 4]


def test_a_site_that_was_excused_from_its_only_request_has_no_average():
    assert TrackRecord(requests=1, turns_ahead=1).average_kw() is None
