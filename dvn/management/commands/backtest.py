import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandParser

from timeseries.errors import InputError
from timeseries.forecasting.load.evaluation import REFIT_DAYS, Backtest, backtest
from timeseries.forecasting.load.files import read_panel, write_backtest
from timeseries.forecasting.load.panel import WEATHER, Horizon
from timeseries.readers import ReadOptions

READ_FLAGS = ("timezone", "label", "interval_minutes", "date_order", "decimal", "encoding", "sheet")


class Command(BaseCommand):
    help = "Forecast a file's last whole UTC days, each from its midnight, and score the result."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        add = parser.add_argument
        add("file", type=Path, help="a table whose first column is the time")
        add("--column", required=True, help="the load to forecast")
        add("--days", type=int, required=True, help="how many days to forecast")
        add("--out", type=Path, required=True, help="the CSV file to write: start,p10,p50,p90")
        add("--temperature", dest="temperature_c", metavar="COLUMN", help="in °C")
        add("--irradiance", dest="irradiance_w_m2", metavar="COLUMN", help="in W/m²")
        add("--wind", dest="wind_speed_m_s", metavar="COLUMN", help="in m/s")
        add("--timezone", help="that the site lives by, and of times without an offset")
        add("--country", help="whose holidays apply, such as NL or GB-ENG")
        add("--refit-days", type=int, default=REFIT_DAYS, help="days between fits")
        add("--json", action="store_true", help="print one JSON object")
        add = parser.add_argument_group("needed only where the file does not say").add_argument
        add("--label", choices=["start", "end"], help="which end of its interval a time marks")
        add("--interval-minutes", type=float, help="the length of an interval")
        add("--date-order", choices=["dmy", "mdy"], help="of dates like 01/02/2024")
        add("--decimal", help="the decimal mark, '.' or ','")
        add("--encoding", help="such as cp1250")
        add("--sheet", help="the worksheet to read")

    def handle(self, *args: Any, **options: Any) -> None:
        file, out = options["file"], options["out"]
        weather = {name: options[name] for name in WEATHER if options[name]}
        if options["column"].casefold() in map(str.casefold, weather.values()):
            raise InputError("The load cannot be its own weather: that would reveal the future.")
        if out.resolve() == file.resolve() or out.is_dir() or not out.parent.is_dir():
            raise InputError("--out must name a file, other than the input, in an existing folder.")
        try:
            stated = ReadOptions(**{name: options[name] for name in READ_FLAGS})
            panel, warnings = read_panel(
                file, options["column"], weather, stated, options["country"]
            )
        except InputError as error:
            if error.field not in READ_FLAGS:
                raise
            raise InputError(f"{error} (--{error.field.replace('_', '-')})") from error
        for warning in warnings:
            self.stderr.write(f"Warning: {warning}")

        result = backtest(panel, options["days"], Horizon.UTC_DAY_AHEAD, options["refit_days"])
        write_backtest(out, result)
        self.stdout.write(json.dumps(_figures(result)) if options["json"] else _describe(result))


def _figures(result: Backtest) -> dict[str, Any]:
    figures = asdict(result.scores)
    # The column's unit is the user's own.
    figures["rmse"] = figures.pop("rmse_kw")
    return figures | {"fallback_days": _fallback_days(result)}


def _fallback_days(result: Backtest) -> Counter[str]:
    return Counter(reason for day in result.forecasts for reason in sorted(day.fallbacks[0]))


def _describe(result: Backtest) -> str:
    scores, starts = result.scores, result.starts

    def show(value: float | None, form: str) -> str:
        return "undefined" if value is None else form.format(value)

    facts = {
        "Days": f"{starts[0]:%Y-%m-%d} to {starts[-1]:%Y-%m-%d}, {scores.intervals:,} readings",
        "RMSE": show(scores.rmse_kw, "{:.4g}"),
        "MAPE": show(scores.mape_percent, "{:.2f}%"),
        "SMAPE": show(scores.smape_percent, "{:.2f}%"),
        "WAPE": show(scores.wape_percent, "{:.2f}%"),
        "Coverage": show(scores.coverage_percent, "{:.1f}% of readings within P10 to P90"),
    }
    lines = [f"{name:<10}{value}" for name, value in facts.items()]
    lines += [f"Fallback  {name}, days: {days}" for name, days in _fallback_days(result).items()]
    return "\n".join(lines)
