"""Runs each page's commands, calls and Python, on the files and records that they suppose."""

import io
import json
import os
import re
import shlex
import subprocess
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest
from django.core.management import call_command

from aggregator.models import Event
from blockchain.ledger import export
from dvn.models import VirtualNode
from feids.access.tokens import issue_machine_token
from feids.models.roles import Role
from tests.manual.pages import blocks, needs_shell_tools, page, shell_commands
from tests.scene import Scene
from timeseries.tables import write_table

SERVERS_AND_TESTS = {"agent", "bench", "demo", "serve", "test"}
PYTHON_RESULTS = ["what_if", "flow", "weather", "forecast"]
QUARTERS = pd.date_range("2025-03-01", periods=96 * 100, freq="15min", tz="UTC")
DAILY = 5 + np.sin(np.arange(len(QUARTERS)) * 2 * np.pi / 96)
PRICES = """<Publication_MarketDocument><TimeSeries>
<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>
<Period><timeInterval><start>2025-03-01T00:00Z</start><end>2025-03-01T01:00Z</end></timeInterval>
<resolution>PT60M</resolution><Point><position>1</position><price.amount>80</price.amount></Point>
</Period></TimeSeries></Publication_MarketDocument>"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")

    def write(names, rows=None, **columns):
        for name in names.split():
            frame = pd.DataFrame({"time": QUARTERS.map(pd.Timestamp.isoformat), **columns})
            frame[:rows].to_csv(folder / name, index=False)

    (folder / "downloads").mkdir()
    (folder / "meters").mkdir()
    write("meters/1.csv meters/2.csv meters/3.csv", 96 * 15, power_kw=200)
    write("load.csv readings.csv", load=DAILY, temp=DAILY)
    write("download.csv export.csv export.csv.gz downloads/1.csv", 96, meter="bakery", power_kw=5)
    write("station.csv", 96, T2M=280)
    write("weather.csv", 96, temperature_c=8, wind_speed=4)
    for name in ("day-ahead.xml", "prices.xml"):
        (folder / name).write_text(PRICES)
    pandapower.to_json(pandapower.networks.case33bw(), str(folder / "feeder.json"))
    (folder / "offers.csv").write_text(blocks(page("reference/formats/offers-file"), "csv")[0])
    tables = {
        "sites.xlsx": [["site", "max_kw"], ["0001", 25]],
        "customers.xlsx": [
            line.split(",") for line in blocks(page("admin/portfolios"), "csv")[0].split("\n")[:-1]
        ],
    }
    for name, (titles, *rows) in tables.items():
        with (folder / name).open("wb") as file:
            write_table(file, titles, rows, format="xlsx")
    return folder


@pytest.fixture
def valley(transactional_db, time, files, monkeypatch):
    monkeypatch.chdir(files)
    scene = Scene(time)
    scene.portfolio.name, scene.point.reference = "Valley", "feeder-1-line-4"
    scene.portfolio.save()
    scene.point.save()
    for reference in ("0001", "bakery", "home-001"):
        scene.add_site(reference, max_kw=90)
    VirtualNode.objects.create(pk=3, portfolio=scene.portfolio, name="North")
    (files / "ledger.jsonl").write_text("".join(json.dumps(each) + "\n" for each in export()))
    return scene


def run_examples(name, url="", token=""):
    """Returns what each printed. A synopsis, with its capitals and brackets, is no example."""
    printed = []
    for line in shell_commands(page(name)):
        program, command, *arguments = shlex.split(line)
        if program == "curl":
            line = line.replace("curl", "curl -sS --fail-with-body").replace(
                "http://127.0.0.1:8000", url
            )
            environment = {**os.environ, "URL": url, "TOKEN": token, "NO_PROXY": "*"}
            shell = subprocess.run(["bash", "-c", line], env=environment, capture_output=True)
            assert shell.returncode == 0, (line, shell.stdout, shell.stderr)
            printed.append(shell.stdout.decode())
        elif not (command in SERVERS_AND_TESTS or re.search(r" [A-Z]{3,} |\[", line)):
            if command == "rehearse":
                arguments = [*map(str, Path().glob(arguments[0])), *arguments[1:], "--events=1"]
            call_command(command, *arguments, stdout=(output := io.StringIO()))
            printed.append(output.getvalue())
    return printed


@pytest.mark.parametrize(
    "name",
    [
        "README",
        "admin/access",
        "admin/ledger",
        "admin/meter-data",
        "admin/networks",
        "admin/portfolios",
        "operator/forecasts",
        "reference/commands",
    ],
)
def test_commands(valley, name):
    printed = run_examples(name)
    assert printed
    assert all(printed)


@needs_shell_tools
def test_calls(valley, live_server):
    def run(name, role, target):
        token = issue_machine_token(role, target, name="manual")
        return run_examples(name, live_server.url, token)

    run("dso/requests", Role.DSO, valley.dso)
    assert Event.objects.get().reference == "2030-0042"
    [forecast] = [code for code in blocks(page("dso/requests"), "") if code.startswith("POST")]
    route, body = forecast.removeprefix("POST ").split("\n", 1)
    body = json.loads(body.replace('"17"', '"2"'))
    assert valley.dso_api.post(f"/api/v1/{route}", body).status_code < 300

    assert (
        run("gateway/rest", Role.GATEWAY, valley.portfolio)[0] in page("gateway/rest").read_text()
    )
    assert len(run("reference/rest", Role.VIEWER, valley.portfolio)) == 3
    list(export())
    assert "consistency proof holds" in run("dso/ledger", Role.DSO, valley.dso)[-1]


@pytest.mark.parametrize(
    ("code", "result"),
    list(zip(blocks(page("reference/python"), "python"), PYTHON_RESULTS, strict=True)),
    ids=PYTHON_RESULTS,
)
def test_python(files, monkeypatch, code, result):
    monkeypatch.chdir(files)
    start = QUARTERS[0].to_pydatetime()
    names = {"start": start, "midnight": start + timedelta(days=60, hours=22)}
    names |= {"power_kw": DAILY[None], "temperature_c": DAILY}
    exec(code, names)
    assert names[result] is not None
