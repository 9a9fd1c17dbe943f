from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.settlement.payments import Performance, Rules, charges, to_cents, total
from feids.models.contract import SettlementRule

NETTED = {"rule": SettlementRule.NETTED_EVENT, "forgives_error": True}


def hours(*steps, error_kwh=0, **rules):
    """Each step is an hour's order and change, at a price of 7 and a penalty of 11."""
    performances = [Performance(*step, 1, Decimal(7), Decimal(11)) for step in steps]
    return total(charges(performances, Rules(**rules), Decimal(error_kwh)))


@pytest.mark.parametrize(("actual", "amount"), [(7, 14), (8, 14), (9, -4), (10, -22), (11, -33)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_uftp_example(actual, amount, sign):
    assert hours((-2 * sign, (actual - 10) * sign)).net == amount


@pytest.mark.parametrize(("change", "amount"), [(-10, 70), (-9, 63), (-8, 56 - 11), (0, -99)])
def test_a_shortfall_within_the_tolerance_is_unpaid_but_not_penalised(change, amount):
    assert hours((-10, change), tolerance_share=Decimal("0.1")).net == amount


def test_the_availability_fee_is_for_the_capacity_ordered():
    assert hours((-10, 0), (-4, -9), availability_fee_per_kw_hour=2).availability_fee == 28


def test_only_a_contract_that_counts_energy_lets_a_shortfall_be_made_up_and_only_later():
    assert hours((-2, -1), (-2, -4)).net == 21 - 11
    assert hours((-2, -1), (-2, -4), counts_energy=True).net == 28
    assert hours((-2, -4), (-2, -1), counts_energy=True).net == 21 - 11


@given(st.lists(st.tuples(st.floats(-1e4, 1e4), st.floats(-1e4, 1e4)), max_size=8), st.booleans())
def test_nothing_beyond_the_order_is_paid(steps, counts_energy):
    result = hours(*steps, counts_energy=counts_energy)
    assert 0 <= result.delivered_kwh <= result.ordered_kwh
    assert result.delivered_kwh + result.deficiency_kwh >= result.ordered_kwh
    assert result.net >= hours(*steps).net


def test_netting_sums_the_changes_before_it_clips_them():
    assert hours((-2, -5), (-2, 1)).net == 14 - 33
    assert hours((-2, -5), (-2, 1), **NETTED).net == 28
    assert hours((-2, -3), (-2, 3), **NETTED).payment == 0


@pytest.mark.parametrize(("change", "penalty"), [(-7, 0), (-6, 11), (0, 77)])
def test_only_the_shortfall_beyond_the_baselines_error_is_penalised(change, penalty):
    assert (
        hours((-10, change), error_kwh=3, tolerance_share=Decimal("0.1"), **NETTED).penalty
        == penalty
    )
    assert hours((-10, change), error_kwh=3).penalty == 11 * (10 + change)


@given(st.lists(st.tuples(st.integers(-900, -1), st.integers(-900, 900)), min_size=1, max_size=8))
def test_netted_intervals_add_up_to_what_one_long_interval_would_get(steps):
    assert hours(*steps, **NETTED) == hours(tuple(map(sum, zip(*steps, strict=True))), **NETTED)


@given(st.decimals(-100, 100, places=3))
def test_what_rounding_leaves_over_never_rounds_to_a_cent(amount):
    left_over = amount - to_cents(amount)
    assert abs(left_over) <= Fraction(1, 200)
    assert to_cents(left_over) == 0
