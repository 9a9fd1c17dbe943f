import pytest

from tests.timeseries.forecasting.simulated import simulate
from timeseries.forecasting.load.fitting import fit_load


@pytest.fixture(scope="session")
def load_model():
    """Fitted on the first 35 days of the default simulated panel."""
    panel, _ = simulate()
    return fit_load(panel, until=panel.time_at(35 * 24))
