"""Refuses a small workbook that would fill memory: openpyxl spends 300 bytes on an empty cell."""

from contextlib import suppress
from xml.parsers import expat
from zipfile import ZipFile

from timeseries.errors import InputError
from timeseries.tables import limits

_ELEMENTS_IN_A_CELL = 4
# Rows and shared texts are read one at a time. All else in these parts is held at once.
_STREAMED = frozenset({"row", "si"})
_PARTS_READ = frozenset({"worksheet", "sst", "styleSheet", "workbook"})


def refuse_crowding(workbook: ZipFile) -> None:
    for name in workbook.namelist():
        parser, tally = expat.ParserCreate(), _Tally()
        parser.StartElementHandler, parser.EndElementHandler = tally.start, tally.end
        # A picture is no XML, and openpyxl reports a sheet that is none.
        with workbook.open(name) as part, suppress(expat.ExpatError):
            parser.ParseFile(part)


class _Tally:
    def __init__(self) -> None:
        self.root = ""
        self.depth_in_row = self.in_row = self.others = 0

    def start(self, name: str, attributes: object) -> None:
        if self.depth_in_row:
            self.depth_in_row += 1
            self.in_row += 1
            if self.in_row > _ELEMENTS_IN_A_CELL * limits.MAX_COLUMNS:
                raise InputError(f"A row is over the limit of {limits.MAX_COLUMNS:,} columns.")
        elif (name := name.rpartition(":")[2]) in _STREAMED:
            self.depth_in_row, self.in_row = 1, 0
        else:
            self.root = self.root or name
            self.others += 1
            if self.others > limits.MAX_WORKBOOK_FORMATS and self.root in _PARTS_READ:
                raise InputError(
                    f"The workbook is over the limit of {limits.MAX_WORKBOOK_FORMATS:,} styles, "
                    "links and other formats. Save it as CSV."
                )

    def end(self, name: str) -> None:
        if self.depth_in_row:
            self.depth_in_row -= 1
