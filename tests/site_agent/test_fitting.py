import math
import random

import pytest

from site_agent.calibration import calibrate, measurements
from site_agent.twins.base import Slot
from site_agent.twins.building import Building
from site_agent.twins.fitting import fit_building, score
from tests.site_agent.sites import BUILDING, HEATING, MONDAY, SteppedSite, configured
from timeseries.errors import InputError
from timeseries.intervals import QUARTER_HOUR

TRUE = Building(air_kwh_per_k=2, mass_kwh_per_k=12, coupling_kw_per_k=1, loss_kw_per_k=0.4)


def simulated_rows(days, evening_gains_kw=0.0):
    chance, state, rows, heat_kw = random.Random(1), (20.0, 20.0, 0.0), {}, 0
    for quarter in range(96 * days):
        start, angle = MONDAY + quarter * QUARTER_HOUR, math.tau * quarter / 96
        slot = Slot(start, 0.25, 15 * quarter, 2 + 5 * math.sin(quarter / 70), 0)
        heat_kw = chance.choice((0, 14)) if quarter % 8 == 0 else heat_kw
        indoor_c = state[0] + chance.gauss(0, 0.02)
        rows[start] = {"indoor_c": indoor_c, "outdoor_c": slot.outdoor_c, "heat_kw": heat_kw}
        state = TRUE.after(state, heat_kw - evening_gains_kw * math.sin(angle), slot)
    return rows


def write(path, rows):
    lines = [f"{at.isoformat()},{','.join(map(str, row.values()))}" for at, row in rows.items()]
    path.write_text("\n".join(["start,indoor_c,outdoor_c,heat_kw", *lines]))
    return path


def test_a_fit_recovers_a_known_building_across_a_gap():
    rows = {at: row for n, (at, row) in enumerate(simulated_rows(6).items()) if not 200 < n < 206}
    fitted = fit_building(measurements(rows, MONDAY.tzinfo))
    through_mass = 1 / (1 / fitted.coupling_kw_per_k + 1 / fitted.mass_loss_kw_per_k)
    assert fitted.loss_kw_per_k + through_mass == pytest.approx(0.4, rel=0.1)
    assert fitted.air_kwh_per_k == pytest.approx(2, rel=0.1)


def test_the_residual_learns_a_daily_round_that_the_physics_cannot():
    data = measurements(simulated_rows(8, evening_gains_kw=1.5), MONDAY.tzinfo)
    fitted = fit_building(data.until(96 * 6))
    physics = fitted.model_copy(update={"residual_kw": None})
    assert score(fitted, data, 96 * 6).twin_k < 0.5 * score(physics, data, 96 * 6).twin_k


def test_the_running_agent_takes_up_a_fit_and_a_worse_one_is_not_kept(tmp_path):
    config, file = configured(HEATING), write(tmp_path / "m.csv", simulated_rows(5))
    site = SteppedSite(config, folder=tmp_path)
    assert "uses the fit" in calibrate(config, tmp_path, "heating", file)
    site.run(30)
    planned_with = site.agent.offer.plan.problem.twins["heating"].building
    assert planned_with.air_kwh_per_k == pytest.approx(2, rel=0.1)
    (other := tmp_path / "other").mkdir()
    right = configured(HEATING | {"building": TRUE.model_dump()})
    assert "stays" in calibrate(right, other, "heating", file)


def test_a_fit_is_made_from_what_the_agent_recorded(tmp_path):
    prices = [0.05, 0.05, 0.4, 0.4] * 6
    config = configured(
        HEATING,
        tariff={"price_per_kwh": prices},
        planning={"step_minutes": 60, "horizon_hours": 4, "method": "search", "iterations": 20},
        control={"every_seconds": 300, "reading_minutes": 15},
    )
    lighter = Building(**BUILDING | {"air_kwh_per_k": 2.8})
    truth = config.assets[0].model_copy(update={"building": lighter})
    site = SteppedSite(config, folder=tmp_path, truth=[truth])
    with pytest.raises(InputError, match="no measurements"):
        calibrate(config, tmp_path, "heating", None)
    for quarter in range(1, 4 * 66):
        site.agent.tick(MONDAY + quarter * QUARTER_HOUR)
    assert "uses the fit" in calibrate(config, tmp_path, "heating", None)
    fitted = site.agent.store.document("building of heating")
    assert fitted["air_kwh_per_k"] == pytest.approx(2.8, rel=0.1)


@pytest.mark.parametrize(
    ("asset", "rows", "said"),
    [
        ("sauna", simulated_rows(1), "no heating with the id sauna"),
        ("heating", simulated_rows(2), "needs 64 hours"),
        ("heating", {at: row | {"heat_kw": 0} for at, row in simulated_rows(4).items()}, "heated"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, asset, rows, said):
    with pytest.raises(InputError, match=said):
        calibrate(configured(HEATING), tmp_path, asset, write(tmp_path / "m.csv", rows))
