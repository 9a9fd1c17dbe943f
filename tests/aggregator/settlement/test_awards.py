"""An award settles an event at an amount. The site's order of 20 kWh is worth 6.00."""

from decimal import Decimal

import pytest

from tests.books import award, close, correct, request_at
from timeseries.intervals import DAY

pytestmark = pytest.mark.flat_loads


def total(party):
    return str(sum(line.amount for line in party.lines.all()))


def short_event(scene, **terms):
    """The meter shows 15 kWh: 4.50, less a penalty of 0.25."""
    scene.set_terms(must_deliver=True)
    site = scene.add_site("a", price="0.30", **terms)
    scene.deliver(event := scene.request(-40), a=0.75)
    assert total(site.customer) == "4.25"
    return site, event


@pytest.mark.parametrize("rule", ["netted_event", "netted_month", "per_interval"])
@pytest.mark.parametrize(
    ("awarded", "steps"),
    [
        ("1.75", {40: "6.00", 0: "6.00"}),
        ("1.00", {32: "5.25", 40: "6.00", 36: "5.30", 10: "5.25"}),
        ("3.00", {40: "7.25"}),
    ],
)
def test_later_corrections_count_towards_a_customers_award(scene, rule, awarded, steps):
    site, event = short_event(scene, settlement_rule=rule)
    award(site.customer.lines.get(), awarded)
    for reduction_kw, expected in steps.items():
        correct(scene, event, site, reduction_kw)
        assert total(site.customer) == expected
    assert all(abs(line.rounding) <= Decimal("0.005") for line in site.customer.lines.all())


def test_a_second_award_adds_to_what_the_event_comes_to_by_then(scene):
    site, event = short_event(scene)
    award(site.customer.lines.get(), "0.50")
    correct(scene, event, site, 36)
    close(scene)
    award(site.customer.lines.first(), "0.20")
    assert total(site.customer) == "5.50"
    for reduction_kw, expected in {20: "5.50", 40: "6.00"}.items():
        correct(scene, event, site, reduction_kw)
        assert total(site.customer) == expected


def test_what_an_award_has_settled_is_not_carried_to_the_next_event(scene):
    site, event = short_event(scene)
    award(site.customer.lines.get(), "1.75")
    correct(scene, event, site, 40)
    scene.deliver(request_at(scene, event.start + DAY, -40))
    assert total(site.customer) == "12.00"


def test_a_dso_pays_the_smaller_of_its_award_and_the_readings(scene):
    scene.set_terms(price_tiers={"0": "300"}, penalty_share=0)
    site = scene.add_site("a", price="0.06")
    scene.deliver(event := scene.request(-40))
    award(scene.dso.lines.get(), "1.50")
    for reduction_kw, expected in ((30, "4.50"), (20, "3.00"), (40, "4.50")):
        correct(scene, event, site, reduction_kw)
        assert total(scene.dso) == expected
    assert total(site.customer) == "1.20"
