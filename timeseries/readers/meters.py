"""Meter files of any supported format, as a stream of chunks."""

import tempfile
from collections.abc import Callable, Iterator

from timeseries.readers.channels import stated_unit
from timeseries.readers.doubts import without_doubtful
from timeseries.readers.green_button import GreenButton
from timeseries.readers.meter_table import MeterTable
from timeseries.readers.nem12 import Nem12, is_nem12
from timeseries.readers.options import Findings, ReadOptions
from timeseries.readers.power import MeterChunk, PowerConverter
from timeseries.readers.records import RecordSource
from timeseries.readers.spool import GROUP_RECORDS, Spool
from timeseries.readers.summary import MeterSummary, Totals, no_readings
from timeseries.tables.sheets import Sheet, find_in_sheets
from timeseries.tables.source import File, Source, open_file


class MeterReader:
    """Iterate over it for chunks of at most 100,000 readings; then ask for its `summary`.

    The whole file is parsed before the first chunk comes, but an InputError about one meter's
    times can still follow it, so keep none until the last has come. `on_progress` is called with
    a fraction that rises to 1.
    """

    def __init__(
        self,
        source: Source,
        options: ReadOptions | None = None,
        *,
        on_progress: Callable[[float], object] | None = None,
    ) -> None:
        self._source, self._options = source, options or ReadOptions()
        self._report = on_progress or (lambda fraction: None)
        self._summary: MeterSummary | None = None
        stated_unit(self._options.unit)

    def __iter__(self) -> Iterator[MeterChunk]:
        with open_file(self._source) as file, tempfile.TemporaryFile() as scratch:
            source, findings = _recognise(file, self._options)
            findings.detected["format"] = source.format
            spool, fraction = Spool(scratch), 0.0
            for records in source.records():
                spool.add(records)
                self._report((fraction := max(fraction, file.fraction_read)) / 2)
            if not spool.count:
                raise no_readings()
            converter, totals, done = PowerConverter(source, self._options, findings), Totals(), 0
            for records in spool.groups():
                readings = converter.convert(records)
                totals.add(without_doubtful(readings, findings))
                for first in range(0, len(readings), GROUP_RECORDS):
                    yield readings[first : first + GROUP_RECORDS]
                done += len(records)
                self._report(0.5 + done / spool.count / 2)
            self._summary = totals.summary(source.meters.keys, findings)

    def summary(self) -> MeterSummary:
        """Reads the file, unless it has been read to its end already."""
        if self._summary is None:
            for _ in self:
                pass
        assert self._summary is not None
        return self._summary


def _recognise(file: File, options: ReadOptions) -> tuple[RecordSource, Findings]:
    def in_sheet(sheet: Sheet) -> tuple[RecordSource, Findings]:
        findings = Findings.about(sheet, options)
        if is_nem12(sheet):
            return Nem12(sheet, findings), findings
        return MeterTable(sheet, options, findings), findings

    if file.kind == "xml":
        findings = Findings()
        return GreenButton(file, findings), findings
    return find_in_sheets(file, in_sheet, name=options.sheet, encoding=options.encoding)
