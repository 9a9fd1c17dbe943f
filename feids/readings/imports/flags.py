"""The commands' flags for what a file does not say."""

from argparse import BooleanOptionalAction
from collections.abc import Container

from django.core.management.base import CommandParser

from timeseries.errors import InputError


def add_read_options(parser: CommandParser) -> None:
    """One flag for each field of ReadOptions."""
    add = parser.add_argument_group("needed only where the file does not say").add_argument
    add("--timezone", help="of times without an offset, such as Europe/Brussels, UTC or +01:00")
    add("--unit", help="kW, W, MW, kWh, Wh or MWh")
    add("--label", choices=["start", "end"], help="which end of its interval a time marks")
    add("--interval-minutes", type=float, help="the length of an interval")
    add("--cumulative", action=BooleanOptionalAction, help="whether the values are a register")
    add("--direction", choices=["import", "export", "net"], help="of a file's only channel")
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
