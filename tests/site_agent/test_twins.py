from datetime import time, timedelta

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from site_agent.twins.base import Band, Slot
from site_agent.twins.building import Building
from site_agent.twins.inflexible import Habits, Pv
from tests.site_agent.sites import BATTERY, BOILER, BUILDING, CAR, HEATING, MONDAY, configured


def slot(hour=0.0, hours=1.0, outdoor_c=0.0, sun_kw_m2=0.0):
    return Slot(MONDAY + timedelta(hours=hour), hours, 60 * hour, outdoor_c, sun_kw_m2)


def twin(asset, **changes):
    return configured(asset | changes).assets[0]


@pytest.mark.parametrize("hours", [1 / 60, 0.25, 6])
def test_a_building_follows_its_differential_equations(hours):
    building = Building(**BUILDING, mass_loss_kw_per_k=0.1, window_m2=3, gains_kw=0.5)

    def slopes(_, state):
        air, mass = state
        into_air = 7 + 0.5 + 3 * 0.2 + 1.8 * (mass - air) + 0.25 * (-5 - air)
        return [into_air / 4, (1.8 * (air - mass) + 0.1 * (-5 - mass)) / 25]

    expected = solve_ivp(slopes, (0, hours), [21, 18], rtol=1e-10, atol=1e-10).y[:, -1]
    after = building.after((21, 18, 0), 7, slot(0, hours, -5, 0.2))
    assert after[:2] == pytest.approx(expected, abs=1e-6)


def test_a_building_learns_the_heat_that_its_model_misses():
    building, state = Building(**BUILDING), (21.0, 21.0, 0.0)
    # Holding 21 K over the outdoors takes 5.25 kW, of which the model is told of 4.
    for _ in range(24 * 12):
        state = building.corrected(state, 4, slot(hours=1 / 12), 21.0)
    assert state[2] == pytest.approx(1.25, abs=0.01)


def test_a_thermostat_takes_heat_from_the_pump_first_and_then_from_the_district():
    modes = [
        {"setpoint": 0},
        {"setpoint": 1, "thermostat_c": 21, "heat_pump_kw": 3, "district_kw": 9},
    ]
    heating = twin(HEATING, modes=modes)
    move = heating.move((21, 21, 0), 1, slot())
    assert (move.electric_kw, move.district_kw) == pytest.approx((3 / 3, 0.25 * 21 - 3))
    assert move.state[0] == pytest.approx(21)
    assert not heating.is_linear


def test_a_heat_pump_does_worse_in_the_cold():
    heating = twin(HEATING, cop=3.5, cop_per_k=0.1)
    assert heating.move((21, 21, 0), 1, slot(outdoor_c=-3)).electric_kw == pytest.approx(4.5 / 2.5)


def test_a_boiler_heats_and_is_drawn_by_the_heat_capacity_of_water():
    boiler = twin(BOILER, litres=100, loss_w_per_k=0)
    # A kWh warms 100 litres by 8.6 K.
    assert boiler.move((40,), 1, slot()).state[0] == pytest.approx(40 + 3 * 8.6, abs=0.01)
    assert boiler.move((70,), 0, slot(7, 0.5)).state[0] == pytest.approx(70 - 2 * 8.6, abs=0.01)


def test_a_boiler_that_may_not_heat_before_the_shower_must_be_hot_enough_earlier():
    boiler = twin(BOILER, loss_w_per_k=0, may_heat="01:00-05:00")
    assert boiler.comfort(slot(4)).low == pytest.approx(45 + 4 * 8.6 / 1.5, abs=0.1)
    assert boiler.comfort(slot(12)).low == 25
    assert (boiler.choices(slot(6), False), boiler.choices(slot(6), True)) == ((0,), (0, 1))


def test_a_battery_loses_its_round_trip_and_stops_at_its_limits():
    battery = twin(BATTERY, round_trip_efficiency=0.81)
    assert battery.move((10,), 5, slot()).state[0] == pytest.approx(14.5)
    moves = battery.moves_within((2,), slot(), (-5, 0, 5), Band(0, 4))
    assert [move.setpoint for move in moves] == pytest.approx([-1.8, 0, 2 / 0.9])


def test_a_car_charges_only_while_at_home_and_must_be_ready_when_it_leaves():
    car = twin(CAR, departure=time(7, 30))
    assert car.move((30,), 10, slot(7)).electric_kw == 5
    assert car.move((50,), 10, slot(12))[1:3] == ((20,), 0)
    assert [car.comfort(slot(hour)).low for hour in (5, 7, 12)] == [40 - 1.5 * 9, 40, 0]


def test_pv_is_held_to_its_inverter():
    array = Pv(peak_kw=10, inverter_kw=6)
    assert [array.output_kw(slot(sun_kw_m2=sun)) for sun in (0.4, 1)] == pytest.approx([3.4, 6])


def test_habits_keep_weekends_apart_and_fall_back_on_other_days():
    starts = MONDAY.timestamp() + 86400 * np.array([0, 1, 5, 1 / 24])
    habits = Habits(dict(zip(starts, [2, 4, 9, 7], strict=True)), MONDAY.tzinfo)
    hours = (48, 6 * 24, 6 * 24 + 1, 2)
    assert [habits.expected_kw(slot(hour), otherwise=-1) for hour in hours] == [3, 9, 7, -1]
