from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridtender.simulation.rehearsal.advice import what_to_change
from tests.rehearsals import event, refused, rehearsal, season, site
from timeseries.baselines import Method

HOME = {"flexible_kw": 0.3, "error_kw": 0.6, "ordered_kwh": 2.0, "true_kwh": 2.0}


def advised(events=None, sites=None, placebo=None, **terms):
    return what_to_change(rehearsal(season(events, sites, **terms), placebo=placebo))


def test_a_good_season_gets_no_advice():
    idle = [event(n, true_kwh=0, settled_kwh=1, measured_kwh=(-1) ** n) for n in range(4)]
    assert advised(placebo=season(idle, is_placebo=True)) == []


def test_an_order_above_the_firm_offer_is_faulted_only_if_it_fell_short():
    assert advised(power_kw=80) == []
    [advice] = advised([event(0), refused(1, "Too little.")], power_kw=80)
    assert advice.action == "Offer no more than 50.0 kW"
    assert "1 of 2 events" in advice.grounds


def test_a_loss_names_the_price_that_would_cover_it():
    [advice] = advised([event(paid_to_sites=Decimal(45))])
    assert "450.00 EUR per MWh" in advice.action
    assert "lost 15.00 EUR" in advice.grounds


def test_live_meters_are_advised_for_the_late_sites_that_carry_most():
    short = [event(n, true_kwh=80, settled_kwh=80, measured_kwh=80) for n in range(4)]
    sites = [
        site("large", is_live=False, ordered_kwh=300, true_kwh=300),
        site("small", is_live=False, ordered_kwh=60, true_kwh=10, failed=3),
        site("live", ordered_kwh=40, true_kwh=10, failed=3),
    ]
    [advice] = advised(short, sites)
    assert (advice.action, advice.sites) == ("Meter this site live", ("large",))
    assert "missed 50.0 kWh" in advice.grounds
    assert advised(None, sites) == []
    assert advised(short, sites[1:2]) == []
    assert advised(short, sites[::2]) == []
    assert [each.sites for each in advised(short, sites, power_kw=90)] == [()]


def test_netting_is_advised_where_errors_cancel_within_a_month():
    def events(*days):
        pairs = zip(days, (130, 70), strict=True)
        return [event(n, measured_kwh=kwh, settled_kwh=min(kwh, 100)) for n, kwh in pairs]

    [advice] = advised(events(0, 1))
    assert advice.action == "Net by the month"
    assert (
        "billed for 170.0. Netted by the month, the same readings come to 200.0" in advice.grounds
    )
    assert advised(events(0, 10)) == []
    assert advised(events(0, 1), settlement_rule="netted_month") == []


def test_netting_is_advised_where_it_would_pay_a_placebo_less():
    idle = [event(0, measured_kwh=30, settled_kwh=30), event(1, measured_kwh=-25, settled_kwh=0)]
    [advice] = advised(placebo=season(idle, is_placebo=True))
    assert "billed for 30.0 kWh. Netted by the month, that would be 5.0" in advice.grounds


def test_a_site_is_left_out_for_its_noise_or_for_offering_nothing_but_not_for_bad_luck():
    noisy = site("noisy", flexible_kw=8, error_kw=15, ordered_kwh=50)
    unlucky, idle = site("unlucky", failed=4, true_kwh=0), site("idle", could_serve=0, asked=0)
    first, second = advised(sites=[unlucky, noisy, idle])
    assert (first.sites, second.sites) == (("noisy",), ("idle",))
    assert "90% of the baselines' variance" in first.grounds
    assert advised(sites=[noisy]) == []


def test_small_sites_are_pooled_or_told_how_many_it_takes():
    def homes(count, **changes):
        return [site(f"home {n}", **HOME | changes) for n in range(count)]

    [advice] = advised(sites=homes(9))
    assert advice.action == "Pool these 9 sites"
    assert "shed 2.7 kW, against an error of 1.8 kW" in advice.grounds
    assert advised(sites=homes(9, pooled=4)) == []
    [advice] = advised(sites=homes(3, pooled=4, error_kw=0.75))
    assert "at least 7 such sites" in advice.grounds


def test_another_baseline_must_be_clearly_better_and_matter():
    def with_errors(now_kw, then_kw):
        return [site("a", error_kw=now_kw, error_kw_by_method={"middle_8_of_10": then_kw})]

    [advice] = advised(sites=with_errors(20, 12))
    assert "Middle 8 of 10 days" in advice.action
    assert "12.00 kW, against 20.00 kW" in advice.grounds
    assert advised(sites=with_errors(20, 18)) == advised(sites=with_errors(3, 1)) == []


@pytest.mark.parametrize("gamed", ["meter_before", "high_4_of_5", "high_5_of_10", "nominated"])
@settings(derandomize=True, max_examples=25)
@given(st.dictionaries(st.sampled_from([*map(str, Method)]), st.none() | st.floats(1, 40)))
def test_no_baseline_that_is_easy_to_game_is_advised(gamed, errors):
    sites = [site("a", error_kw=25, error_kw_by_method=errors | {gamed: 0.1})]
    assert not any(Method(gamed).label in advice.action for advice in advised(sites=sites))
