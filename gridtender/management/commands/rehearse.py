import json
import os
import re
from dataclasses import fields, replace
from datetime import time
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from django.conf import settings
from django.core.management.base import BaseCommand, CommandParser

from feids.models.contract import SettlementRule
from feids.readings.imports.flags import add_read_options, with_flag
from gridtender.simulation.rehearsal.files import cast_of, read_meters
from gridtender.simulation.rehearsal.results import Rehearsal
from gridtender.simulation.rehearsal.running import rehearse
from gridtender.simulation.rehearsal.script import METHODS, Metering, Script
from timeseries.errors import InputError, quote
from timeseries.readers import ReadOptions
from timeseries.zones import country_of, has_holidays, zone_of

WINDOW = re.compile(r"\s*(\d\d?)(?:[:.](\d\d))?\s*[-–]\s*(\d\d?)(?:[:.](\d\d))?\s*", re.ASCII)
LISTED_WARNINGS = 10


class Command(BaseCommand):
    help = "Play a season of events over meter files, with simulated responses. Stores nothing."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        add = parser.add_argument
        add("files", nargs="+", type=Path, metavar="FILE", help="each meter in them is a site")
        add("--power-kw", type=float, help="the reduction to order; by default the firm offer")
        add("--window", default="17:00-19:00", help="on the local clock; default 17:00-19:00")
        add("--events", type=int, default=20, help="one on every third working day; default 20")
        add("--country", help="whose holidays apply, such as NL or US-CA")
        add("--flex-share", type=float, default=Script.flex_share, help="of a site's usual load")
        add("--price-per-mwh", type=float, default=Script.price_per_mwh, help="that the DSO pays")
        add("--currency", default="EUR", help="to show money in; default EUR")
        add("--fail-share", type=float, default=Script.fail_share, help="of the sites, per event")
        add("--metering", choices=[*map(str, Metering)], default=Metering.LIVE.value)
        add("--settlement-rule", choices=SettlementRule.values, help="for the DSO and the sites")
        add("--baseline-method", choices=[*map(str, METHODS)], help="for every site; default auto")
        add("--placebo", dest="is_placebo", action="store_true", help="sites accept and do nothing")
        add("--seed", type=int, default=Script.seed)
        add("--report", type=Path, metavar="FILE.html", help="write a page that can be sent on")
        add("--json", action="store_true", help="print one JSON object")
        add_read_options(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            rehearsal = self._rehearse(options)
        except InputError as error:
            raise with_flag(error, options) from None
        for warning in rehearsal.warnings[:LISTED_WARNINGS]:
            self._tell(f"Warning: {warning}")
        if (more := len(rehearsal.warnings) - LISTED_WARNINGS) > 0:
            self._tell(f"There are {more:,} more warnings. --json lists them all.")
        self.stdout.write(json.dumps(_figures(rehearsal)) if options["json"] else _text(rehearsal))
        if report := options["report"]:
            from gridtender.simulation.rehearsal.report import report_html

            report.write_text(report_html(rehearsal), encoding="utf-8")
            self._tell(f"The report is in {report}.")

    def _rehearse(self, options: dict[str, Any]) -> Rehearsal:
        starts_at, ends_at = _window(options["window"])
        given = {
            field.name: options[field.name] for field in fields(Script) if field.name in options
        }
        given["metering"] = Metering(given["metering"])
        # As in a request to the platform, a reduction may be written with its sign.
        given["power_kw"] = given["power_kw"] and abs(given["power_kw"])
        script = Script(starts_at=starts_at, ends_at=ends_at, **given)
        stated = ReadOptions(**{field.name: options[field.name] for field in fields(ReadOptions)})
        zone, country = _place(stated.timezone, options["country"])
        if not re.fullmatch("[A-Z]{3}", currency := options["currency"].upper()):
            raise InputError("Give a currency code such as EUR.", field="currency")
        if report := options["report"]:
            _check_report(report)
        warnings = [] if country else ["No country is known, so holidays count as working days."]
        self._tell("Reading the files ...")
        cast = cast_of(read_meters(options["files"], stated, warnings), zone, country)
        self._tell(f"Rehearsing with {len(cast.members):,} sites, on the clock of {zone} ...")
        cast = replace(cast, currency=currency)
        result = rehearse(cast, script, in_full=bool(report), on_progress=self._show)
        return replace(result, warnings=(*result.warnings, *warnings))

    def _show(self, played: int, events: int) -> None:
        if played and 10 * played // events > 10 * (played - 1) // events:
            self._tell(f"Played {played} of {events} events.")

    def _tell(self, text: str) -> None:
        self.stderr.write(text, style_func=str)


def _window(text: str) -> tuple[time, time]:
    numbers = (
        [int(part or 0) for part in match.groups()] if (match := WINDOW.fullmatch(text)) else []
    )
    if not numbers or max(numbers[::2]) > 24 or max(numbers[1::2]) > 59:
        raise InputError(f"{quote(text)} is no window. Write it like 17:00-19:00.", field="window")
    return time(numbers[0] % 24, numbers[1]), time(numbers[2] % 24, numbers[3])


def _place(timezone: str | None, country: str | None) -> tuple[str, str]:
    """The window's zone is the files', if that is a place's; else the country's, or the host's."""
    country = (country or "").strip().upper()
    if country and not has_holidays(country):
        message = f"No holidays are known for {quote(country)}. Use a code such as NL or US-CA."
        raise InputError(message, field="country")
    named = timezone if timezone in available_timezones() else None
    is_of_a_place = bool(named and "/" in named and not named.startswith("Etc/"))
    zone = (named if is_of_a_place else zone_of(country) or named) or settings.PORTFOLIO_TIME_ZONE
    found = country or country_of(zone)
    return zone, found if found and has_holidays(found) else ""


def _check_report(report: Path) -> None:
    """Before the season is played, and not after."""
    if report.suffix.lower() not in (".html", ".htm"):
        raise InputError("The report's name must end in .html.", field="report")
    if not os.access(report if report.exists() else report.parent, os.W_OK) or report.is_dir():
        raise InputError(f"{report} cannot be written.", field="report")


def _figures(rehearsal: Rehearsal) -> dict[str, Any]:
    season = rehearsal.season
    return {
        **season.summary(),
        "sites": len(season.sites),
        "power_kw": season.script.power_kw,
        "firm_kw": rehearsal.firm_kw,
        "break_even_per_mwh": season.break_even_per_mwh,
        "currency": rehearsal.currency,
        "timezone": rehearsal.timezone,
        "refusals": [event.reason for event in season.events if not event.is_accepted],
        "warnings": rehearsal.warnings,
    }


def _text(rehearsal: Rehearsal) -> str:
    figures, currency = _figures(rehearsal), rehearsal.currency
    facts = {
        "Firm offer": f"{figures['firm_kw']:,.1f} kW",
        "Events": "{accepted} of {events} accepted, of {power_kw:,.1f} kW each".format(**figures),
        "Ordered": f"{figures['ordered_kwh']:,.1f} kWh",
        "Delivered": f"{figures['true_kwh']:,.1f} kWh, by simulated sites",
        "Settled": f"{figures['settled_kwh']:,.1f} kWh",
        "Revenue": f"{figures['revenue']:,.2f} {currency}",
        "Paid to sites": f"{figures['paid_to_sites']:,.2f} {currency}",
        "Margin": f"{figures['margin']:,.2f} {currency}",
    }
    lines = [f"{name:<15}{value}" for name, value in facts.items()]
    return "\n".join([*lines, *(f"First refusal: {why}" for why in figures["refusals"][:1])])
