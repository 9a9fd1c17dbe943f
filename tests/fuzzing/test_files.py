"""Every reader of files gives a result or a clear error, whatever it is given."""

import gzip
import io
import json
from datetime import UTC, datetime
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import openpyxl
import pandapower
import pytest
from django.db import transaction

from aggregator.planning.offers_file import read_offers
from aggregator.register.bulk.importing import import_portfolio
from blockchain.ledger import Record, append, export
from blockchain.management.commands.ledger import _verify
from blockchain.models import Entry
from blockchain.proofs import consistency_proof, inclusion_proof
from blockchain.sealing import rotate_key, seal
from feids.access.changes import COMMAND_LINE
from feids.readings.imports.files import reading
from feids.readings.imports.preview import Delivery
from grid.readers import read_network
from site_agent.config import read_config
from site_agent.rows import read_rows
from tests.aggregator.planning.test_plan_command import PUBLISHED
from tests.fuzzing.mutations import fuzz
from tests.grid.examples import substation
from tests.grid.test_network_files import CASE, as_excel
from tests.site_agent.sites import EXAMPLES
from tests.timeseries.readers import test_standard_formats as standard
from tests.timeseries.readers.test_prices_and_weather import series
from timeseries.errors import InputError
from timeseries.tables import read_table


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(text):
    with ZipFile(file := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
        archive.writestr("né.csv", text)
    return file.getvalue()


def test_an_archive_with_a_nameless_member_is_damaged():
    nameless = zipped(HOURLY).replace("né.csv".encode(), b"\0xx.csv")
    with pytest.raises(InputError, match="damaged"):
        read_table(io.BytesIO(nameless), required=["start"])


def lines(header, row, count=4):
    return "\n".join([header, *(row.format(n=n, m=n + 1) for n in range(count))]) + "\n"


def local(hour):
    return datetime(2024, 1, 15, hour, tzinfo=UTC).replace(tzinfo=None)


HOURLY = lines("start,kW", "2024-01-15T0{n}:00:00Z,{m}.5")
QUARTERS = ",".join(f"{n // 4:02}:{n % 4 * 15:02}" for n in range(96))
METERS = {
    "tables": [
        HOURLY,
        lines(
            "Zählpunkt;Datum;Zeit;Bezug kWh;Einspeisung kWh;Status", "a;27.10.2024;0{m}:00;1,5;0;E"
        ),
        lines("meter,from,to,Wh", 'a,2024-01-15 0{n}:00+01:00,2024-01-15 0{m}:00+01:00,"1500"'),
        "Export of a\n\ntimestamp,meter reading kWh\n1705276800,10\n1705277700,12\n1705278600,13\n",
        lines(f"date,{QUARTERS}", "2024-01-1{n}," + ",".join(["1.5"] * 96), 2),
        gzip.compress(HOURLY.encode(), mtime=0),
    ],
    "xlsx": [workbook(["start", "kW"], *([local(hour), 1.5] for hour in range(4)))],
    "NEM12": [
        standard.nem12(
            *(standard.stream("E1"), standard.nem12_day("1", "V"), "400,1,40,A,,", "400,41,48,N,,"),
            *(standard.stream("B1", "WH"), standard.nem12_day("250")),
        )
    ],
    "Green Button": [
        standard.feed(
            standard.green_button_channel(1, [500, 250]),
            standard.green_button_channel(2, [0, 2], flow=19, exponent=3),
        )
    ],
}
PRICES = [
    lines("start,price EUR/MWh", "2024-01-15T0{n}:00:00Z,5{m}.5"),
    lines(
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency"',
        '"25.10.2020 0{n}:00 - 25.10.2020 0{m}:00","{m}.5","EUR"',
        2,
    ),
    "<Publication_MarketDocument>{}{}</Publication_MarketDocument>".format(
        series((11, 12), 15, {1: 7, 4: 8}), series((10, 11), 60, {1: 50}, "A01")
    ),
]
WEATHER = [
    lines("start,t2m,tcc,Irradiance kWh/m2,wind_m_s", "2024-06-15T0{n}:00Z,293.15,0.5,0.5,10"),
    lines("time,temperature_2m (°C),cloud_cover (%)", "2024-06-15 0{n}:00,2{n},50"),
]


@pytest.fixture
def importing(scene):
    """From the file to the database, where each leaves nothing for the next."""
    site = scene.add_site("a", history_days=0)

    def read(kind, content, **options):
        options["timezone"] = "Europe/Berlin"
        delivery = Delivery(scene.portfolio, io.BytesIO(content), "a", "", options, site_id=site.pk)
        with transaction.atomic(), reading(kind, delivery) as file:
            list(file.store())
            transaction.set_rollback(True)

    return read


@pytest.mark.parametrize("kind", METERS)
def test_meter_files(importing, kind):
    def read(content):
        importing("readings", content, **({"unit": "kW"} if content.startswith(b"date,") else {}))

    fuzz(read, METERS[kind], 120 if kind == "tables" else 40)


def test_price_files(importing):
    fuzz(lambda content: importing("prices", content), PRICES, 90)


def test_weather_files(importing):
    fuzz(lambda content: importing("weather", content), WEATHER, 50)


def test_tables():
    def read(content):
        table = read_table(io.BytesIO(content), required=["site", "price"], optional=["on"])
        return table.identifiers("site"), table.decimals("price"), table.booleans("on")

    samples = [
        lines("site;price;on", '"00{n}";1.234,5{n};yes'),
        lines("Title\n\nsite,price", "s{n},-{m}e-2").encode("utf-16"),
        zipped(lines("site,price", "s{n},{m}")),
        workbook(["site", "price", "on"], [871, 0.5, True], ["b", 2, None]),
    ]
    fuzz(read, samples, 150)


def test_an_archive_of_an_unknown_version_is_called_damaged():
    content = bytearray(zipped("site\na\n"))
    content[content.index(b"PK\1\2") + 6] = 248
    with pytest.raises(InputError, match="damaged"):
        read_table(io.BytesIO(content))


def test_offers_files():
    fuzz(lambda content: read_offers(io.BytesIO(content), 0.5), [PUBLISHED], 100)


def test_portfolio_files(scene):
    def read(content):
        with transaction.atomic():
            import_portfolio(scene.portfolio, io.BytesIO(content), COMMAND_LINE)
            transaction.set_rollback(True)

    header = "customer,customer_name,site,contracted_kw,valid_from,max_reduction_kw,price_per_kwh"
    fuzz(read, [lines(header, "c{n},Name,s{n},80,2030-01-01,20,0.1", 2)], 40)


@pytest.mark.parametrize(("name", "rounds"), [("a.m", 200), ("a.json", 80), ("a.xlsx", 15)])
def test_network_files(name, rounds):
    net = substation()
    for table in [key for key in net if key.startswith(("res_", "_", "std_types"))]:
        if name == "a.json":
            del net[table]
    write = {"a.m": lambda net: CASE, "a.json": pandapower.to_json, "a.xlsx": as_excel}[name]
    fuzz(lambda content: read_network(content, name), [write(net)], rounds)


def saved(folder: Path, content):
    (path := folder / "file").write_bytes(content)
    return path


def test_ledger_files(db, tmp_path):
    append(Record("note", ["customer:1"], {"kW": 1.5}))
    kept = tmp_path / "kept.json"
    kept.write_text(json.dumps(seal()))
    append(Record("note", [], {"text": "two"}), Record("note", [], {}))
    rotate_key()
    seal()

    def verify(content, checkpoint=None):
        _verify(saved(tmp_path, content), None, checkpoint, any_signer=True)

    whole = "".join(f"{json.dumps(record)}\n" for record in export())
    fuzz(verify, [whole, json.dumps(inclusion_proof(Entry.objects.first()))], 200)
    proof = json.dumps(consistency_proof(1))
    fuzz(lambda content: verify(content, kept), [proof], 80)

    def pin(content):
        kept.write_bytes(content)
        verify(whole.encode(), kept)

    fuzz(pin, [kept.read_text(), proof], 80)


def test_the_agents_files(tmp_path):
    samples = [
        "".join(line for line in path.open() if not line.startswith("#"))
        for path in sorted(EXAMPLES.glob("*.toml"))
    ]
    fuzz(lambda content: read_config(saved(tmp_path, content)), samples, 400)
    forecasts = lines("start,outdoor_c", "2024-01-15T0{n}:00:00Z,{m}.5")
    fuzz(lambda content: read_rows(saved(tmp_path, content), ["outdoor_c"]), [forecasts], 200)
