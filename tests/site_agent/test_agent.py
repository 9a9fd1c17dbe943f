"""A whole agent on a simulated site, stepped by hand."""

from datetime import UTC, datetime
from itertools import pairwise

import pytest

from site_agent import afm
from site_agent.afm import Vector
from site_agent.agent import Operation
from site_agent.commitments import MAX_ORDERS
from site_agent.drivers.base import DeviceError
from tests.site_agent.sites import (
    BATTERY,
    BOILER,
    CAR,
    HEATING,
    MONDAY,
    SteppedSite,
    configured,
    example,
    order,
)
from timeseries.errors import InputError
from timeseries.intervals import HOUR, MINUTE, Interval
from timeseries.schedule import Schedule

# So dear to use that its plan is to stand idle.
IDLE_BATTERY = BATTERY | {"wear_per_kwh": 1}
LINKED = {"mqtt": {"url": "mqtt://127.0.0.1"}}
SOON = MONDAY + 30 * MINUTE
THERMOSTAT = HEATING | {
    "normal_setpoint": 21,
    "modes": [{"setpoint": c, "thermostat_c": c, "heat_pump_kw": 9} for c in (10, 21)],
}


def silence(site, *sensors):
    """They keep showing their last value."""
    read, last = site.simulator.read, site.simulator.read(site.now)
    site.simulator.read = lambda now: read(now) | {name: last[name] for name in sensors}


@pytest.mark.parametrize(
    "name", ["apartment_block", "supermarket", "boiler_home", "heat_pump_home"]
)
def test_each_example_offers_flexibility_and_draws_its_baseline(name):
    config = example(name, iterations=60, seconds=0.5, horizon_hours=8)
    site = SteppedSite(config, MONDAY + 3 * HOUR)
    for vector in config.vectors:
        rows = afm.Flexibility.decode(site.agent.offer.flexibility(vector).encode()).data
        assert any(row.down_capacity or row.up_capacity for row in rows)
    for asset in config.assets:
        commands = site.agent.offer.schedule(asset.id).commands
        assert (commands[0].start, commands[-1].end) == (site.now, site.now + 8 * HOUR)
        assert all(earlier.end == later.start for earlier, later in pairwise(commands))
    baseline_kw = site.offered(site.now).baseline
    assert site.mean(config.planning.step_minutes) == pytest.approx(baseline_kw, rel=0.1, abs=0.2)


def test_an_activation_is_delivered_to_the_minute_and_shown_as_allocated():
    site = SteppedSite(configured(IDLE_BATTERY))
    site.agent.accept({"a": order(SOON + 10 * MINUTE, 15, -4)}, site.now)
    assert [site.mean(minutes) for minutes in (40, 15, 20)] == pytest.approx([1, -3, 1], abs=0.01)
    site = SteppedSite(configured(IDLE_BATTERY))
    site.agent.accept({"a": order(SOON + 10 * MINUTE, 15, -4)}, site.now)
    site.run(1)
    assert (site.offered(SOON).baseline, site.offered(SOON).allocated_flexibility) == (-1, -2)


def test_stages_take_turns_to_deliver_a_power_between_them_without_short_cycling():
    config = configured(HEATING)
    truth = config.assets[0].model_copy(update={"cop": 2.4})
    site = SteppedSite(config, truth=[truth])
    baseline_kw = site.offered(SOON).baseline
    site.agent.accept({"a": order(SOON, 30, -0.6)}, site.now)
    site.run(30)
    shown = site.run(30)
    assert sum(each["meter"] for each in shown) / 30 == pytest.approx(baseline_kw - 0.6, abs=0.15)
    powers_kw = [each["heating.power"] for each in shown]
    starts = [n for n, (before, after) in enumerate(pairwise(powers_kw)) if after > before]
    assert min(later - earlier for earlier, later in pairwise(starts)) >= 5


def test_district_heat_is_activated_apart_from_electricity():
    site = SteppedSite(example("apartment_block", iterations=60, horizon_hours=6))
    offered = site.offered(start := MONDAY + HOUR, Vector.DISTRICT_HEAT)
    assert offered.up > 30
    site.agent.accept({"a": order(start, 60, 30, Vector.DISTRICT_HEAT)}, site.now)
    site.run(60)
    # Its modes are 60 kW of heat apart, and each is held for five minutes.
    assert site.mean(60, "heat_meter") == pytest.approx(offered.baseline + 30, abs=6)


def test_comfort_outranks_an_activation_unless_the_user_has_accepted_it():
    def coldest_c(accepted):
        site = SteppedSite(configured(THERMOSTAT))
        site.agent.accept({"a": order(MONDAY, 180, -9, accepted=accepted)}, site.now)
        return min(each["heating.level"] for each in site.run(180))

    assert 20 <= coldest_c(("another",)) < 20.3
    assert 16 < coldest_c(("heating",)) < 19.5


def test_a_car_is_ready_at_departure_whatever_is_asked():
    site = SteppedSite(configured(CAR))
    site.agent.accept({"a": order(MONDAY, 240, -20)}, site.now)
    site.agent.set_ceiling(0)
    assert site.run(240)[-1]["car.level"] >= 40 - 1e-6


def test_the_water_is_hot_whenever_it_is_wanted():
    planning = {"horizon_hours": 4, "seconds": 5}
    site = SteppedSite(configured(BOILER, planning=planning), MONDAY + 6 * HOUR)
    site.agent.set_ceiling(0)
    shown = site.run(120)
    assert 45 <= min(each["boiler.level"] for each in shown[60:]) < 47


def test_the_later_of_two_messages_wins_in_whichever_order_they_come():
    first = order(SOON, 60, -4, sent_at=MONDAY)
    second = order(SOON + 20 * MINUTE, 20, 0, sent_at=MONDAY + MINUTE)
    site = SteppedSite(configured(IDLE_BATTERY))
    for orders in ({"second": second}, {"first": first}, {"first": first}):
        site.agent.accept(orders, site.now)
    assert [site.mean(m) for m in (30, 20, 20, 20)] == pytest.approx([1, -3, 1, -3], abs=0.01)


def test_setpoints_add_up_can_be_absolute_and_can_be_withdrawn():
    site = SteppedSite(configured(IDLE_BATTERY))
    site.agent.accept({"a": order(MONDAY, 60, -1), "b": order(MONDAY, 60, -2)}, site.now)
    assert site.mean(10) == pytest.approx(-2, abs=0.01)
    level = Schedule.of([Interval(MONDAY, MONDAY + HOUR)], [4])
    site.agent.accept({"a": None, "b": order(MONDAY, 60, -2, level=level)}, site.now)
    assert site.mean(10) == pytest.approx(4, abs=0.01)
    site.agent.accept({"b": None}, site.now)
    assert site.mean(10) == pytest.approx(1, abs=0.01)


def test_the_site_waits_before_it_catches_up():
    def after_kw(**more):
        site = SteppedSite(configured(IDLE_BATTERY | {"reserve_kwh": 20, "wear_per_kwh": 0}))
        site.agent.accept({"a": order(MONDAY, 30, -4, **more)}, site.now)
        site.run(30)
        return site.mean(30)

    assert after_kw() > 4
    assert after_kw(rebound_not_before=MONDAY + HOUR) == pytest.approx(1, abs=0.01)


def test_an_activation_past_the_horizon_gets_its_baseline_when_it_comes_into_view():
    site = SteppedSite(configured(IDLE_BATTERY, planning={"horizon_hours": 1}))
    site.agent.accept({"a": order(MONDAY + 90 * MINUTE, 15, -4)}, site.now)
    site.run(90)
    assert site.mean(15) == pytest.approx(-3, abs=0.01)


def test_an_activation_and_its_baseline_survive_a_restart(tmp_path):
    site = SteppedSite(configured(IDLE_BATTERY), folder=tmp_path)
    site.agent.accept({"a": order(MONDAY, 60, -4, sent_at=MONDAY)}, site.now)
    site.run(10)
    site.agent.store.close()
    again = SteppedSite(configured(IDLE_BATTERY, load={"electric_kw": 1.5}), site.now, tmp_path)
    assert again.mean(20) == pytest.approx(-3, abs=0.01)
    assert len(again.agent.store.buffered(again.now, 100)) == 30


def test_orders_are_limited_in_number_and_to_the_sites_vectors():
    site = SteppedSite(configured(IDLE_BATTERY))
    with pytest.raises(InputError, match="vector"):
        site.agent.accept({"a": order(SOON, 5, 1, Vector.DISTRICT_HEAT)}, site.now)
    with pytest.raises(InputError, match="already holds"):
        site.agent.accept({str(n): order(SOON, 5, 1) for n in range(MAX_ORDERS + 1)}, site.now)
    assert not site.agent.commitments.orders


def test_lost_contact_ends_an_activation_until_contact_returns():
    site = SteppedSite(configured(IDLE_BATTERY, **LINKED))
    site.agent.accept({"a": order(MONDAY, 90, -2)}, site.now)
    assert site.mean(16) == pytest.approx(-1, abs=0.01)
    assert (site.agent.operation, site.simulator.setpoints) == ("no_contact", {"battery": None})
    assert site.mean(10) == pytest.approx(1)
    assert site.offered(SOON).down == 0
    site.agent.note_contact(site.now)
    assert site.mean(10) == pytest.approx(-1, abs=0.01)


def test_a_stale_sensor_releases_its_asset_alone_and_a_stale_meter_all():
    control = {"every_seconds": 60, "stale_after_minutes": 3}
    site = SteppedSite(configured(IDLE_BATTERY, THERMOSTAT, control=control))
    silence(site, "heating.level")
    site.run(4)
    assert site.simulator.setpoints == {"battery": 0, "heating": None}
    assert site.offered(SOON).down == 5
    assert [c.setpoint for c in site.agent.offer.schedule("heating").commands] == [21]
    silence(site, "meter")
    site.run(10)
    assert site.agent.operation is Operation.NO_METER
    assert site.simulator.setpoints == {"battery": None, "heating": None}
    assert len(site.agent.store.buffered(site.now, 100)) == 7


def test_an_unsafe_temperature_outranks_even_an_accepted_activation():
    site = SteppedSite(configured(THERMOSTAT))
    site.agent.accept({"a": order(MONDAY, 60, -9, accepted=("heating",))}, site.now)
    site.run(2)
    assert site.simulator.setpoints == {"heating": 10}
    site.simulator.states["heating"] = (15.0, 15.0, 0.0)
    site.run(1)
    assert site.simulator.setpoints == {"heating": None}


def test_an_overheated_boiler_is_switched_off_rather_than_left_to_its_thermostat():
    site = SteppedSite(configured(BOILER))
    site.simulator.states["boiler"] = (90.0,)
    site.run(1)
    assert (site.simulator.setpoints, site.offered(SOON).up) == ({"boiler": 0}, 0)


def test_a_car_that_is_home_at_an_unusual_time_may_charge():
    assert SteppedSite(configured(CAR), MONDAY + 12 * HOUR).simulator.setpoints == {"car": None}


def test_the_connections_limit_outranks_an_activation():
    site = SteppedSite(configured(IDLE_BATTERY, site={"id": "home", "max_import_kw": 3}))
    site.agent.accept({"a": order(MONDAY, 30, 5)}, site.now)
    assert max(each["meter"] for each in site.run(30)) == pytest.approx(3)


def test_a_failed_command_is_sent_again():
    site, failures = SteppedSite(configured(IDLE_BATTERY)), [DeviceError("Busy.")] * 2
    command = site.simulator.command

    def flaky(asset, setpoint):
        if failures:
            raise failures.pop()
        command(asset, setpoint)

    site.simulator.command = flaky
    site.agent.set_ceiling(-2)
    assert [each["meter"] for each in site.run(3)] == pytest.approx([1, 1, -2])


def test_a_ceiling_is_held_without_contact_and_leaves_the_uncontrolled_demand_in_view():
    site = SteppedSite(configured(IDLE_BATTERY, THERMOSTAT, **LINKED))
    site.run(45)
    leeway = site.agent.leeway
    assert site.agent.operation is Operation.NO_CONTACT
    assert (leeway.lowest_kw, leeway.battery_kw) == pytest.approx((1 - 5, 5))
    assert leeway.highest_kw == pytest.approx(leeway.demand_kw + 5)
    site.agent.set_ceiling(0.5)
    assert site.mean(5) == pytest.approx(0.5, abs=0.05)
    assert site.simulator.setpoints["heating"] is None
    assert site.agent.leeway.demand_kw == pytest.approx(leeway.demand_kw, abs=0.2)
    site.agent.set_ceiling(-9)
    assert site.mean(2) == pytest.approx(-4)
    site.agent.set_ceiling(None)
    site.run(1)
    assert site.simulator.setpoints == {"battery": None, "heating": None}


def test_a_plan_over_the_repeated_autumn_hour_has_even_steps():
    config = configured(BOILER, CAR, site={"id": "home", "timezone": "Europe/Berlin"})
    site = SteppedSite(config, datetime(2025, 10, 25, 23, 7, 40, tzinfo=UTC))
    starts = [row.timestamp for row in site.agent.offer.rows[Vector.ELECTRICITY]]
    assert {later - earlier for earlier, later in pairwise(starts)} == {30 * MINUTE}
    site.run(3)
    readings = site.agent.store.buffered(site.now, 9).values()
    assert [reading.start.minute for reading in readings] == [8, 9]
