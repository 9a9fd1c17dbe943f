import json
from io import StringIO

import pandas as pd
import pytest
from django.core.management import call_command

from tests.timeseries.forecasting.simulated import START, simulate
from timeseries.errors import InputError


def readings(days=14, minutes=60):
    """Simulated; from 23:00 UTC on 5 January, so the last UTC day is not whole."""
    panel, _ = simulate(sites=1, days=days)
    times = pd.date_range(START, periods=panel.intervals, freq="h", name="time")
    table = pd.DataFrame({"load": panel.power_kw[0], "temp": panel.temperature_c}, times)
    return table.resample(f"{minutes}min").ffill().round(3)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(table, *flags):
        table.to_csv("in.csv")
        printed = StringIO()
        usual = ("in.csv", "--column", "load", "--days", "2", "--out", "out.csv")
        call_command("backtest", *usual, *flags, stdout=printed)
        return pd.read_csv("out.csv", index_col=0, parse_dates=True), printed.getvalue()

    return run


def test_it_writes_the_last_whole_utc_days_and_scores_them(run, tmp_path):
    table = readings()
    forecast, printed = run(table, "--temperature", "temp", "--json")
    assert (tmp_path / "out.csv").read_text().startswith("start,p10,p50,p90\n2025-01-17T00:00:00+")
    actual = table["load"]["2025-01-17":"2025-01-18"]
    assert forecast.index.tolist() == actual.index.tolist()
    wape_percent = 100 * (forecast["p50"] - actual).abs().sum() / actual.sum()
    assert json.loads(printed)["wape_percent"] == pytest.approx(wape_percent, rel=1e-4)
    assert wape_percent < 10


def test_later_readings_change_no_earlier_forecast(run):
    table = readings()
    before, _ = run(table)
    table.loc["2025-01-17":, "load"] *= 2
    after, _ = run(table)
    assert after.loc["2025-01-17"].equals(before.loc["2025-01-17"])
    assert after.loc["2025-01-18", "p50"].mean() > before.loc["2025-01-18", "p50"].mean()


def test_a_short_fine_file_with_absent_rows_is_averaged_and_falls_back(run):
    table = readings(days=7, minutes=5)
    forecast, printed = run(table.drop(table.index[300:400]))
    assert len(forecast) == 2 * 96
    assert "no_model, days: 2" in printed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--days", "99"], "at most 10 whole days"),
        (["--days", "0"], "at least 1"),
        (["--column", "power"], "power"),
        (["--temperature", "LOAD"], "reveal the future"),
        (["--out", "in.csv"], "other than the input"),
        (["--out", "nowhere/out.csv"], "existing folder"),
        (["--timezone", "Mars/Base"], "--timezone"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(run, tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        run(readings(), *flags)
    assert not (tmp_path / "out.csv").exists()


def test_intervals_over_an_hour_are_refused(run):
    with pytest.raises(InputError, match="not 120 minutes"):
        run(readings(minutes=120))
