import csv
import io
import tracemalloc
from datetime import UTC, date, datetime
from decimal import Decimal
from zipfile import ZIP_DEFLATED, ZipFile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from timeseries.errors import InputError
from timeseries.tables import read_table, write_table

FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1", '="x"']
TEXTS = st.text("ab0=+-@'\",;|\t\n é", max_size=6).map(str.strip)


def written(header, rows, format):
    write_table(file := io.BytesIO(), header, rows, format=format)
    file.seek(0)
    return file


@pytest.mark.parametrize("format", ["csv", "xlsx"])
@settings(max_examples=40, derandomize=True, deadline=None)
@given(texts=st.lists(TEXTS, min_size=1, max_size=8))
def test_text_reads_back_unchanged(format, texts):
    table = read_table(written(["n", "text"], enumerate(texts), format), required=["text"])

    assert table.text("text") == texts


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_values_read_back_unchanged(format):
    moment, long = datetime(2024, 10, 27, 0, 30, tzinfo=UTC), Decimal("12345678901234567.89")
    row = [Decimal("-1.234"), long, date(2024, 2, 1), moment, False, None]

    table = read_table(written(list("abcdef"), [row], format))

    readers = [
        table.decimals,
        table.decimals,
        table.dates,
        table.times,
        table.booleans,
        table.dates,
    ]
    assert [reader(name)[0] for reader, name in zip(readers, "abcdef", strict=True)] == row


def test_no_csv_cell_starts_a_formula():
    text = written(FORMULAS, [FORMULAS], "csv").read().decode("utf-8-sig")

    assert {cell[0] for row in csv.reader(io.StringIO(text)) for cell in row} == {"'"}


def test_no_workbook_cell_is_a_formula():
    sheet = openpyxl.load_workbook(written(FORMULAS, [FORMULAS], "xlsx")).active

    assert {cell.data_type for row in sheet for cell in row} == {"s"}


def test_characters_that_xml_cannot_hold_are_left_out_of_a_workbook():
    write_table(file := io.BytesIO(), ["reference"], [["a\uffffb\ufffe\ud800\x01c"]], format="xlsx")
    assert openpyxl.load_workbook(file).active["A2"].value == "abc"


def test_a_row_of_a_million_empty_cells_is_refused_in_little_memory(tmp_path):
    write_table(plain := io.BytesIO(), ["site"], [["a"]], format="xlsx")
    with ZipFile(plain) as old, ZipFile(path := tmp_path / "a.xlsx", "w", ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</row>", b"<c/>" * 10**6 + b"</row>", 1))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 20,000 columns"):
            read_table(path)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()
