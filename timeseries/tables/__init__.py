"""The one table reader behind every import, and its writer. See docs/reference/formats/tables.md.

table = read_table(path, required=["site", "price"], optional=["bus"])
sites = table.identifiers("site", required=True, unique=True)
prices = table.decimals("price", required=True)
"""

from timeseries.tables.reading import read_table
from timeseries.tables.source import Source
from timeseries.tables.table import CellError, Table
from timeseries.tables.writing import csv_lines, write_table

__all__ = ["CellError", "Source", "Table", "csv_lines", "read_table", "write_table"]
