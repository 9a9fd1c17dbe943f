import json
from dataclasses import fields
from typing import Any

from django.core.management.base import BaseCommand, CommandParser

from feids.readings.imports.flags import add_read_options, with_flag
from timeseries.errors import InputError
from timeseries.readers import MeterReader, MeterSummary, ReadOptions

_LISTED_METERS = 5


class Command(BaseCommand):
    help = "Show what a meter file holds and how it would be read. Stores nothing."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", help="CSV, TSV, gzip, zip, xlsx, Green Button XML or NEM12")
        parser.add_argument("--json", action="store_true", help="print one JSON object")
        add_read_options(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        stated = {field.name: options[field.name] for field in fields(ReadOptions)}
        try:
            summary = MeterReader(options["file"], ReadOptions(**stated)).summary()
        except InputError as error:
            raise with_flag(error, stated) from None
        self.stdout.write(json.dumps(summary.as_json()) if options["json"] else _describe(summary))


def _describe(summary: MeterSummary) -> str:
    named = ", ".join(map(repr, filter(None, summary.meter_ids[:_LISTED_METERS])))
    more = ", …" if len(summary.meter_ids) > _LISTED_METERS else ""
    facts = {
        "Meters": f"{len(summary.meter_ids):,}" + (f" ({named}{more})" if named else ""),
        "Period": f"{summary.first_start:%Y-%m-%d %H:%M} to {summary.last_end:%Y-%m-%d %H:%M} UTC",
        "Interval": f"{summary.interval_minutes:g} minutes",
        "Readings": f"{summary.readings:,}, and {summary.missing_intervals:,} missing",
        "Import": f"{summary.import_kwh:,.3f} kWh",
        "Export": f"{summary.export_kwh:,.3f} kWh",
        "Read as": ", ".join(f"{name} {value!r}" for name, value in summary.detected.items()),
    }
    lines = [f"{name:<10}{value}" for name, value in facts.items()]
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in summary.warnings)])
