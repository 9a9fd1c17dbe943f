import io
import json
from datetime import UTC, datetime

import numpy as np
import pytest
from django.core.management import call_command

from feids.models import Correction, Reading
from feids.readings.conditions import prices, weather
from timeseries.errors import InputError
from timeseries.intervals import HOUR, Interval

START = datetime(2030, 6, 1, tzinfo=UTC)
TWO_HOURS = Interval(START, START + 2 * HOUR)


@pytest.fixture
def run(scene, tmp_path):
    """Writes files, imports their folder, and returns the report on each."""
    for reference in ("0042", "bakery", "school-7"):
        scene.add_site(reference, history_days=0)

    def run(files, *flags, command="import_readings"):
        for old in tmp_path.iterdir():
            old.unlink()
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        output, failure = io.StringIO(), None
        try:
            call_command(command, tmp_path, "--json", *flags, stdout=output)
        except InputError as error:
            failure = error
        reports = json.loads(output.getvalue())
        assert bool(failure) == any("error" in report for report in reports)
        return reports

    return run


def table(header, *rows, seconds=900):
    times = np.datetime64("2030-06-01T00:00:00") + seconds * np.arange(len(rows))
    return "\n".join([header, *(f"{time}Z,{row}" for time, row in zip(times, rows, strict=True))])


def stored():
    rows = Reading.objects.order_by("site__reference", "start")
    return list(rows.values_list("site__reference", "power_kw"))


ONE_METER = table("start,import_kwh,export_kwh", "1,0", "0,0.5")
TWO_METERS = table("start,meter,kW", "EAN-0042,1", "EAN-0042,2") + table("", "x9,3", "x9,4")


def test_a_folder_imports_once_and_a_changed_file_corrects(run):
    files = {"bakery.csv": ONE_METER, ".DS_Store": "x"}
    assert run(files, "--dry-run")[0]["values"] == 2
    assert stored() == []
    assert [run(files)[0]["new"] for _ in range(2)] == [2, 0]
    assert (stored(), Correction.objects.count()) == ([("bakery", 4), ("bakery", -2)], 0)
    [report] = run({"bakery.csv": ONE_METER.replace("0.5", "0.25")})
    assert (report["corrected"], report["repeated"]) == (1, 1)
    old = Correction.objects.get()
    assert (old.power_kw, old.new_power_kw, old.corrected_by) == (-2, -1, "bakery.csv")


@pytest.mark.parametrize(
    ("name", "site"),
    [
        ("0042.CSV.gz", "0042"),
        ("Export EAN-0042 (June).csv", "0042"),
        ("2030_school-7.csv", "school-7"),
        ("42.csv", None),
        ("export_0042.csv", None),
        ("school-77.csv", None),
        ("bakery school-7.csv", None),
    ],
)
def test_a_file_name_places_a_meter_only_beyond_doubt(run, name, site):
    [report] = run({name: ONE_METER})
    assert report.get("sites") == (site and {"": site})
    assert site or report["error"].endswith("(--site)")


def test_a_meter_without_a_site_stops_the_file_until_it_is_placed_or_skipped(run):
    files = {"bakery.csv": TWO_METERS}
    assert "1 of 2 meters" in run(files)[0]["error"]
    assert "overwrite each other" in run(files, "--meter=x9=0042")[0]["error"]
    assert "cannot be for one site" in run(files, "--site=bakery")[0]["error"]
    assert stored() == []
    assert run(files, "--skip-unmatched")[0]["new"] == 2
    run(files, "--meter=x9=bakery")
    assert stored() == [("0042", 1), ("0042", 2), ("bakery", 3), ("bakery", 4)]


def test_a_faulty_file_stores_nothing_and_does_not_stop_the_others(run):
    bad, good = run({"0042.csv": ONE_METER.replace("Z", ""), "bakery.csv": ONE_METER})
    assert bad["error"].endswith("(--timezone)")
    assert (good["new"], {site for site, _ in stored()}) == (2, {"bakery"})


@pytest.mark.parametrize(
    ("rows", "net_kw"),
    [
        (["1,", ",2", "0,", ",0", ",", "5,1"], [1, -2, 4]),
        (["1,0", "0,", "2,", ",0"], [1, 0, 2]),
    ],
)
def test_a_blank_direction_is_zero_only_where_the_file_bears_that_out(run, rows, net_kw):
    [report] = run({"0042.csv": table("start,import_kw,export_kw", *rows)})
    assert [kw for _, kw in stored()] == net_kw
    assert any("the other zero are missing" in warning for warning in report["warnings"])


def test_short_readings_become_minutes_and_daily_ones_are_refused(run):
    run({"0042.csv": table("start,kW", 1, 2, 6, 4, 4, 7, 9, seconds=20)})
    assert stored() == [("0042", 3), ("0042", 5)]
    assert "too coarse" in run({"0042.csv": table("start,kWh", 3, 1, 2, seconds=86400)})[0]["error"]


def test_rows_from_the_future_are_left_out(run, time):
    time.set(START + HOUR / 10)
    assert "in the future" in run({"0042.csv": ONE_METER})[0]["warnings"][0]
    assert stored() == [("0042", 4)]


def test_prices_are_stored_per_kwh_in_the_portfolios_currency(run, scene):
    text = table("start,Price (EUR/MWh)", 80, -12.5, seconds=3600)
    assert [run({"p.csv": text}, command="import_prices")[0]["new"] for _ in "ab"] == [2, 0]
    assert prices(scene.portfolio.pk, TWO_HOURS.split(HOUR)) == pytest.approx([0.08, -0.0125])
    assert (
        "in GBP" in run({"p.csv": text.replace("EUR", "GBP")}, command="import_prices")[0]["error"]
    )


def test_weather_asks_for_a_unit_that_it_cannot_know(run, scene):
    files = {"w.csv": table("start,Temperature (F),Wind speed", "50,36", "68,", seconds=3600)}
    assert run(files, command="import_weather")[0]["error"].endswith("(--units)")
    assert run(files, "--units=wind=km/h", command="import_weather")[0]["new"] == 3
    known = weather(scene.portfolio.pk, TWO_HOURS, HOUR)
    np.testing.assert_allclose(
        [known.temperature_c, known.wind_speed_m_s], [[10, 20], [10, np.nan]]
    )
