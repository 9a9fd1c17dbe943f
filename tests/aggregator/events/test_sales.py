from decimal import Decimal

import pytest

from aggregator.events.lifecycle import decide
from aggregator.models import Event
from feids.models import Portfolio
from feids.models.roles import Role
from tests.scene import REQUESTS, booked_kw


@pytest.fixture
def sell(scene):
    scene.add_site("congested", bus=2, price="0.01", max_increase_kw=50)
    scene.add_site("free", bus=3, price="0.05", max_increase_kw=50)
    Portfolio.objects.update(timezone="Europe/Berlin")
    operator = scene.browser(Role.OPERATOR)

    def post(**changes):
        form = {
            "portfolio": scene.portfolio.pk,
            "network": scene.network.pk,
            "reference": "trade-1",
            "start": "2030-06-12T16:00",
            "end": "2030-06-12T17:00",
            "power_kw": -60,
            "price_per_mwh": "200",
        }
        answer = operator.post("/sales/new/", form | changes)
        scene.work()
        return operator.get(answer.url) if answer.status_code == 302 else answer

    return post


@pytest.mark.flat_loads
def test_a_sale_waits_for_approval_and_settles_at_its_price(scene, sell):
    assert "Market sale" in sell().text
    event = Event.objects.get()
    assert (event.status, event.start) == ("awaiting_approval", scene.window.start)
    decide(event.pk, event.plan_id, approve=True, operator_id=1)
    scene.deliver(event)
    assert event.settlement.revenue == Decimal("12.00")
    assert scene.api(Role.VIEWER, scene.portfolio).get(REQUESTS).data["count"] == 0


def test_a_sale_causes_no_violation(scene, sell):
    # Line 1 then carries about 990 of its 1,000 kVA.
    for interval in scene.window.split():
        scene.network.forecasts.create(start=interval.start, bus_load_kw={"2": 980})
    sell(power_kw=40, end="2030-06-12T16:30")
    booked = booked_kw(Event.objects.get())
    assert 5 < booked["congested"] < 11
    assert sum(booked.values()) >= 40


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"end": "2030-06-12T15:00"}, "end"),
        ({"start": "2030-06-12T09:00"}, "start"),
        ({"start": "2030-10-27T02:30", "end": "2030-10-27T05:00"}, "start"),
        ({"power_kw": 0}, "power_kw"),
    ],
)
def test_bad_input_is_shown_at_its_field(sell, changes, field):
    assert [*sell(**changes).context["form"].errors] == [field]
    assert not Event.objects.exists()
