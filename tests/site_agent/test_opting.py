"""What the agent offers, and takes on, with little energy in store."""

from uuid import uuid4

import numpy as np
import pytest

from feids.forecasts.supply import supply
from feids.models import Setpoint
from feids.setpoints.distribution import distribute_setpoints
from site_agent.drivers.base import Sample
from tests.scene import USUAL_KW
from tests.site_agent.sites import (
    BATTERY,
    BOILER,
    CAR,
    MONDAY,
    SteppedSite,
    configured,
    example,
    order,
)
from tests.site_agent.test_platform import Gateway
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, Interval

SMALL_BATTERY = BATTERY | {"capacity_kwh": 5, "round_trip_efficiency": 1, "wear_per_kwh": 1}


@pytest.fixture
def gateway(scene, tmp_path):
    gateway = Gateway(scene, tmp_path, SMALL_BATTERY)
    gateway.run(0)
    return gateway


def ask(gateway, in_hours, hours, power_kw):
    change = order(clock.now() + in_hours * HOUR, 60 * hours, power_kw).change
    start, end = change.span.start, change.span.end
    facts = {"start": start, "end": end, "rebound_not_before": end, "issued_at": clock.now()}
    ids = {"id": uuid4(), "event_id": uuid4(), "subjects": []}
    setpoint = Setpoint(site=gateway.site, change=change, reward=1, **ids, **facts)
    distribute_setpoints([setpoint])
    return setpoint


def answers(gateway):
    gateway.link.exchange()
    return list(Setpoint.objects.values_list("opt", flat=True))


def test_the_platform_offers_no_more_than_the_battery_holds(gateway):
    four_hours = Interval(clock.now() + HOUR, clock.now() + 5 * HOUR).split()
    contracts = list(gateway.site.contracts.all())
    found = supply(contracts, four_hours, increase=False, uses={}, may_pool=np.ones(1, bool))
    assert found.stored_kwh[0] == pytest.approx(gateway.agent.site.controllers["battery"].level)
    assert (found.power_kw.min(), found.unstored_kw.max()) == (5, 0)


@pytest.mark.parametrize(("power_kw", "opt"), [(-4, "out"), (4, "out"), (-1.5, "out"), (-1, "in")])
def test_four_hours_are_taken_only_if_the_energy_is_there(gateway, power_kw, opt):
    ask(gateway, 1, 4, power_kw)
    assert answers(gateway) == [opt]
    assert len(gateway.agent.commitments.orders) == (opt == "in")


def test_the_same_energy_is_not_promised_twice_and_what_is_taken_is_delivered(gateway):
    for in_hours in (1, 2, 4):
        ask(gateway, in_hours, 1, -4)
    assert answers(gateway) == ["in", "out", "in"]
    gateway.run(120, every=15)
    assert USUAL_KW - np.mean(gateway.readings_kw()[60:120]) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(("hours", "opt"), [(2, "in"), (4, "out")])
def test_a_modified_setpoint_is_judged_again(gateway, hours, opt):
    setpoint = ask(gateway, 1, 1, -2)
    assert answers(gateway) == ["in"]
    setpoint.change = order(setpoint.start, 60 * hours, -2).change
    setpoint.end = setpoint.change.span.end
    distribute_setpoints([], [setpoint])
    assert answers(gateway) == [opt]
    held = [each.change for each in gateway.agent.commitments.orders.values()]
    assert held == [setpoint.change] * (opt == "in")


def test_a_setpoint_past_the_horizon_is_answered_when_it_comes_into_view(gateway):
    ask(gateway, 6, 0.5, -2)
    assert answers(gateway) == [""]
    gateway.run(45, every=15)
    assert answers(gateway) == ["in"]


@pytest.mark.parametrize(
    ("config", "hour"),
    [
        (example("heat_pump_home", iterations=60, horizon_hours=8), 6),
        (example("supermarket", iterations=60, horizon_hours=8), 6),
        (configured(BOILER), 4),
        (configured(CAR), 22),
    ],
    ids=["heat pump", "supermarket", "boiler", "car"],
)
def test_the_agent_takes_what_it_offered_whole_or_in_part(config, hour):
    site = SteppedSite(config, MONDAY + hour * HOUR)
    site.run(1)
    rows = site.agent.offer.rows["ele"][1:-1]
    minutes = config.planning.step // MINUTE
    asked = [(row.timestamp, -row.down) for row in rows if row.down][:2]
    asked += [(row.timestamp, row.up) for row in rows if row.up][:2]
    assert asked
    for start, power_kw in asked:
        for share in (1, 0.3):
            assert site.agent.can_take("a", order(start, minutes, share * power_kw), site.now)
        assert site.agent.can_take("a", order(start, minutes, 1000 * power_kw), site.now) is False


def test_a_faulty_asset_has_until_shortly_before_the_start_to_come_back(monkeypatch):
    site = SteppedSite(configured(SMALL_BATTERY))
    read = site.simulator.read
    away = {"battery.available": Sample(value=0, at=MONDAY)}
    monkeypatch.setattr(site.simulator, "read", lambda now: read(now) | away)
    site.run(1)
    wanted = order(MONDAY + HOUR, 30, -2)
    assert [site.agent.can_take("a", wanted, site.now) for _ in range(2)] == [None, None]
    site.run(30)
    assert site.agent.can_take("a", wanted, site.now) is False
    monkeypatch.undo()
    site.run(1)
    assert site.agent.can_take("a", wanted, site.now)
