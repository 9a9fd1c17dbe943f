import csv
import io
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
