import io
import json

import pytest
from django.core.management import call_command

from timeseries.errors import InputError

STATED = ["--timezone", "Europe/Berlin", "--unit", "kW", "--label", "end"]


@pytest.fixture
def inspect(tmp_path):
    path = tmp_path / "lastgang.csv"
    path.write_text("15.01.2024;00:15;19,2\n15.01.2024;00:30;20,8\n")

    def run(*flags):
        call_command("inspect_readings", str(path), *flags, stdout=(output := io.StringIO()))
        return output.getvalue()

    return run


def test_json(inspect):
    expected = {
        "interval_minutes": 15,
        "first_start": "2024-01-14T23:00:00Z",
        "last_end": "2024-01-14T23:30:00Z",
        "import_kwh": 10,
        "export_kwh": 0,
        "warnings": [],
    }

    answer = json.loads(inspect(*STATED, "--json"))

    assert {key: answer[key] for key in expected} == expected


def test_text(inspect):
    assert "Import    10.000 kWh" in inspect(*STATED)


def test_an_error_names_the_flag_that_settles_it(inspect):
    with pytest.raises(InputError, match="--timezone"):
        inspect("--unit", "kW")
