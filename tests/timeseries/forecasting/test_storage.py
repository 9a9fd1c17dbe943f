import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.timeseries.forecasting.simulated import PLANT, simulate, simulate_sky
from timeseries.errors import InputError
from timeseries.forecasting.load.forecaster import forecast_load
from timeseries.forecasting.load.model import LoadModel
from timeseries.forecasting.pv.correction import PvCorrection
from timeseries.forecasting.pv.forecaster import forecast_pv

# Small models in each released format, and what they forecast at the time. Never rewrite them.
STORED = Path(__file__).with_name("stored")
RECORDED = json.loads((STORED / "forecasts.json").read_text())


def tomorrow(model):
    panel, _ = simulate(sites=1, noise=0)
    forecast = forecast_load(panel, model, panel.time_at(36 * 24))
    return np.vstack([forecast.p10_kw, forecast.p50_kw, forecast.p90_kw])


def test_a_load_model_survives_storage(load_model):
    restored = LoadModel.from_json(load_model.to_json())
    assert np.array_equal(tomorrow(restored), tomorrow(load_model))
    assert (restored.scores, restored.fitted_until) == (load_model.scores, load_model.fitted_until)


def test_load_format_1_still_gives_the_same_forecast():
    model = LoadModel.from_json((STORED / "load_1.json").read_text())
    np.testing.assert_allclose(tomorrow(model), RECORDED["load_1"], atol=0.005)


def test_pv_format_1_still_gives_the_same_forecast():
    correction = PvCorrection.from_json((STORED / "pv_1.json").read_text())
    forecast = forecast_pv(PLANT, simulate_sky(days=2), correction)
    np.testing.assert_allclose(forecast.generation_kw, RECORDED["pv_1"], atol=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"kind": "load", "format": 99}', "Upgrade"),
        ('{"kind": "pv", "format": 1}', "a pv model, not a load"),
        ('{"kind": "load", "format": 1}', "not a whole"),
        ("[1", "not a whole"),
    ],
)
def test_an_unreadable_model_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        LoadModel.from_json(text)


def test_types_import_without_the_heavy_libraries():
    code = (
        "import sys, dvn.clustering.clusters, timeseries.forecasting.load.model,"
        "timeseries.forecasting.pv.correction, timeseries.forecasting.flexibility.sites;"
        "print(*{'xgboost', 'sklearn', 'pvlib', 'pywt', 'pandas', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
