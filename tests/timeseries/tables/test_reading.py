import csv
import gzip
import io
import random
import zipfile
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import pytest

from timeseries.errors import InputError
from timeseries.tables import limits, read_table

SITES = "Site,Max kWh,Town\n007,1.5,Liège\n541449000000000017,20,Köln\n"


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(io.BytesIO(content), **options)


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def saved(workbook):
    workbook.save(file := io.BytesIO())
    return file.getvalue()


SPELLINGS = {
    **{name: SITES.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(SITES.encode()),
    "zip": zipped(sites=SITES),
    "tabs": SITES.replace(",", "\t"),
    "semicolons": SITES.replace(",", ";").replace("1.5", "1,5"),
    "separator hint": "sep=|\n" + SITES.replace(",", "|"),
    "old Mac lines": SITES.replace("\n", "\r"),
    "title and blank rows": "Sites, by town\n\n" + SITES.replace("\n", "\n,,\n"),
    "NUL padding": SITES.replace("007", "007\0"),
    "a total at the foot": SITES + "Total,21.5,\n",
    "padding": SITES.replace(",", " , "),
    "wrapped identifier": SITES.replace("007", '="007"'),
    "header twice": SITES.replace("\n54", "\nSite,Max kWh,Town\n54"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(spelling):
    table = read(SPELLINGS[spelling], required=["site", "max_kwh"], optional=["bus"])

    assert table.identifiers("site") == ["007", "541449000000000017"]
    assert table.decimals("max_kwh") == [Decimal("1.5"), Decimal(20)]
    assert table.text("town") == ["Liège", "Köln"]
    assert table.decimals("bus") == [None, None]
    assert "bus" not in table


def test_a_customer_may_be_called_total():
    assert len(read(SITES + "Total,7,Paris\n")) == 3


@pytest.mark.parametrize("plain_rows", [0, 20_000])
@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["Dvořák"]),
        ("cp1250", ["Piekarnia Wiśniewski", "Łódź"]),
        ("cp1250", ["Hűtőház Kft", "Győr"]),
        ("cp1251", ["Иванов", "Хлебозавод 3"]),
        ("cp1252", ["Bäckerei Müller", "Köln"]),
        ("cp1252", ["Hôtel de Ville", "Liège", "François Lefèvre"]),
        ("cp1252", ["Søren Kjær", "Tromsø"]),
    ],
)
def test_a_windows_file_keeps_its_accents(encoding, names, plain_rows):
    names = [f"Customer {n}" for n in range(plain_rows)] + names
    content = "name;kw\r\n" + "".join(f"{name};5\r\n" for name in names)

    assert read(content.encode(encoding)).text("name") == names


def test_a_byte_outside_the_stated_encoding_is_refused_by_its_line():
    with pytest.raises(InputError, match="Line 3 has characters"):
        read("site\nLiège Köln\n".encode() + b"caf\xe9\n", encoding="utf-8")


@pytest.mark.parametrize("encoding", ["klingon", "hex", "a\0"])
def test_an_unknown_encoding_is_refused(encoding):
    with pytest.raises(InputError, match="no known encoding"):
        read(SITES, encoding=encoding)


@pytest.mark.parametrize("seed", range(40))
def test_uneven_rows_are_read_as_pythons_csv_module_reads_them(seed, monkeypatch):
    chance = random.Random(seed)
    monkeypatch.setattr("timeseries.tables.delimited._OPENING_CHARACTERS", 20)
    monkeypatch.setattr("timeseries.tables.delimited._BLOCK_CHARACTERS", chance.randint(1, 200))
    separator = chance.choice(",;\t|§")
    cells = ["", "x", " é ", '5" pipe', f'"a{separator} ""b"""', '  "two\n\nlines"', '""', '"a"b']
    rows = [separator.join(chance.choices(cells, k=chance.randint(0, 4))) for _ in range(60)]
    text = "\n".join([f"sep={separator}", separator.join("abcd"), *rows])
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    expected, line = {}, 1
    for row in reader:
        if line > 2 and "".join(row).strip():
            expected[line] = [cell.strip() for cell in row] + [""] * (4 - len(row))
        line = reader.line_num + 1

    table = read(text, required=["a"])

    assert {line: list(cells.values()) for line, cells in table.rows()} == expected


def test_a_legacy_code_page_is_reported_and_can_be_stated():
    content = "name\nŁódź\n".encode("cp1250")

    assert "not UTF-8" in read(content).warnings[0]
    assert read(content, encoding="cp1250").text("name") == ["Łódź"]


@pytest.mark.parametrize("note", ["plain", 'say "hi", then', "two\nlines"])
def test_a_long_file_keeps_its_cells_and_line_numbers(note, monkeypatch):
    monkeypatch.setattr("timeseries.tables.delimited._OPENING_CHARACTERS", 50)
    monkeypatch.setattr("timeseries.tables.delimited._BLOCK_CHARACTERS", 97)
    rows = [[f"{n:04}", note if n % 7 == 0 else ""] for n in range(200)]
    csv.writer(text := io.StringIO()).writerows([["id", "note"], *rows])

    table = read(text.getvalue())

    assert [list(cells.values()) for _, cells in table.rows()] == rows
    lines = text.getvalue().splitlines()
    assert [lines[line - 1][:4] for line in table.lines] == table.text("id")


def test_a_workbook_is_searched_for_the_sheet_with_the_columns():
    workbook = openpyxl.Workbook()
    workbook.active.append(["How to fill this in"])
    sheet = workbook.create_sheet("Sites")
    for row in (["site", "kw", "from"], [42, 1.234, date(2024, 2, 1)], ["B", "0,5", "13.02.2024"]):
        sheet.append(row)
    sheet["A2"].number_format = "00000"

    table = read(saved(workbook), required=["site"])

    assert table.identifiers("site") == ["00042", "B"]
    assert table.decimals("kw") == [Decimal("1.234"), Decimal("0.5")]
    assert table.dates("from") == [date(2024, 2, 1), date(2024, 2, 13)]


def test_an_identifier_that_a_spreadsheet_rounded_is_refused():
    workbook = openpyxl.Workbook()
    workbook.active.append(["ean"])
    workbook.active.append([541449000000000017])

    with pytest.raises(InputError, match=r"Line 2.*rounded"):
        read(saved(workbook)).identifiers("ean")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "1.234"], ["1234.5", "1234"]),
        (["1,234", "0.5"], ["1234", "0.5"]),
        (["1 234,5", "−2"], ["1234.5", "-2"]),
        (["1'234.5", ".5"], ["1234.5", "0.5"]),
        (["(0.5)", "2.5-"], ["-0.5", "-2.5"]),
        (["1e-3", "+4"], ["0.001", "4"]),
    ],
)
def test_numbers(cells, expected):
    table = read("a\tb\n" + "".join(f"x\t{cell}\n" for cell in cells))

    assert table.decimals("b") == [Decimal(text) for text in expected]


def test_thousands_or_decimals_is_asked():
    with pytest.raises(InputError) as raised:
        read("a;b\nx;1.234\n").numbers("b")

    assert raised.value.field == "decimal"
    assert read("a;b\nx;1.234\n", decimal=",").numbers("b").tolist() == [1234]


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31T13:30:00Z",
        "2024-01-31 08:30-05:00",
        "2024-01-31 14:30:00.000+0100",
        "31.01.2024 14:30 Uhr",
        "31/1/24 14h30",
        "1/31/2024 2:30 PM",
        "Wed, 31 Jan 2024 13:30:00 GMT",
        "January 31, 2024 2:30pm",
        "31-janv.-2024 14:30",
        "202401311430",
        "1706707800",
    ],
)
def test_times(text):
    times = read(f"a\tb\nx\t{text}\n").times("b", timezone="europe/brussels")

    assert times == [datetime(2024, 1, 31, 13, 30, tzinfo=UTC)]


def test_day_or_month_first_is_settled_by_any_column_or_asked():
    assert read("from,to\n01/02/2024,12/31/2024\n").dates("from") == [date(2024, 1, 2)]
    assert read("from\n01/02/2024\n", date_order="dmy").dates("from") == [date(2024, 2, 1)]
    with pytest.raises(InputError) as raised:
        read("from\n01/02/2024\n01/03/2024\n").dates("from")
    assert raised.value.field == "date_order"


def test_faults_can_be_collected_row_by_row():
    table, errors = read("site,kw\nA,inf\nB,2\nB,\n"), []

    table.identifiers("site", unique=True, errors=errors)
    values = table.decimals("kw", required=True, errors=errors)

    assert values == [None, 2, None]
    assert [(e.line, e.column) for e in errors] == [(3, "site"), (4, "site"), (2, "kw"), (4, "kw")]


REFUSALS = {
    "is empty": b"",
    "no column 'site'": "a,b\n1,2\n",
    "two columns": "site,Site\n1,2\n",
    "Line 2 has 3 cells": "site,kw\nA,1,5\n",
    "Line 2 has a quotation mark": 'site,kw\n"A,1\nB,2\n',
    "not text": bytes(range(256)),
    "old": b"\xd0\xcf\x11\xe0" + bytes(20),
    "cut short": gzip.compress(SITES.encode())[:-12],
    "damaged": zipped(**{"xl/workbook.xml": "<"}),
    "holds 2 files": zipped(a=SITES, b=SITES),
    "line is longer": "site\n" + "x" * 2 * limits.MIB,
    "20,000 columns": "site" + "," * 20_000,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(InputError, match=message):
        read(REFUSALS[message], required=["site"])


@pytest.mark.parametrize("pack", [gzip.compress, lambda c: zipped(**{"xl/workbook.xml": c})])
def test_bombs_are_refused(pack, monkeypatch):
    monkeypatch.setattr(limits, "HARMLESS_BYTES", limits.MIB)

    with pytest.raises(InputError, match="400 times its size"):
        read(pack(b"1,1\n" * limits.MIB))


def test_limits_on_size_and_rows(monkeypatch):
    with pytest.raises(InputError, match="limit of 1 rows"):
        read(SITES, max_rows=1)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        read(SITES)


def test_accents_far_into_a_large_file_are_read_as_utf_8():
    content = "site,town\n" + "site-0001,2024-01-01T00:00:00Z 12.5\n" * 130_000 + "last,Liège\n"
    assert read(content).text("town")[-1] == "Liège"
