import json
from argparse import BooleanOptionalAction
from collections.abc import Container
from dataclasses import fields
from typing import Any

from django.core.management.base import BaseCommand, CommandParser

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


def add_read_options(parser: CommandParser) -> None:
    """One flag for each field of ReadOptions."""
    add = parser.add_argument_group("needed only where the file does not say").add_argument
    add("--timezone", help="of times without an offset, such as Europe/Brussels, UTC or +01:00")
    add("--unit", help="kW, W, MW, kWh, Wh or MWh")
    add("--label", choices=["start", "end"], help="which end of its interval a time marks")
    add("--interval-minutes", type=float, help="the length of an interval")
    add("--cumulative", action=BooleanOptionalAction, help="whether the values are a register")
    add("--direction", choices=["import", "export"], help="of a file with a single channel")
    add("--column", dest="columns", action="append", default=[], help="with readings; repeatable")
    add("--meter-column", help="the column that tells meters apart")
    add("--date-order", choices=["dmy", "mdy"], help="of dates like 01/02/2024")
    add("--decimal", help="the decimal mark, '.' or ','")
    add("--encoding", help="such as cp1250")
    add("--sheet", help="the worksheet to read")


def with_flag(error: InputError, options: Container[str]) -> InputError:
    """Names the flag that settles the error, if the command has one."""
    if not error.field or error.field not in options:
        return error
    flag = "column" if error.field == "columns" else error.field.replace("_", "-")
    return InputError(f"{error} (--{flag})", field=error.field)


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
