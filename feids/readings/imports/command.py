"""What `import_readings`, `import_prices` and `import_weather` share."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from django.core.management.base import BaseCommand, CommandParser

from feids.models import Portfolio
from feids.readings.imports.files import reading
from feids.readings.imports.flags import add_read_options, with_flag
from feids.readings.imports.preview import Delivery
from feids.readings.store import Counts
from timeseries.errors import InputError
from timeseries.intervals import iso


class ImportCommand(BaseCommand):
    kind: str
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("paths", nargs="+", type=Path, metavar="FILE_OR_FOLDER")
        parser.add_argument("--portfolio", help="its name; needed if there are several")
        parser.add_argument("--dry-run", action="store_true", help="check, and store nothing")
        parser.add_argument("--json", action="store_true", help="print one JSON list")
        add_read_options(parser)

    def delivery(
        self, portfolio: Portfolio, file: IO[bytes], name: str, options: dict[str, Any]
    ) -> Delivery:
        return Delivery(portfolio, file, name, options=options)

    def handle(self, *args: Any, **options: Any) -> None:
        self.portfolio = _find_portfolio(options["portfolio"])
        reports = []
        for path in list(_files(options["paths"])):
            try:
                reports.append({"file": str(path)} | self._import(path, options))
            except InputError as error:
                reports.append({"file": str(path), "error": str(with_flag(error, options))})
            if not options["json"]:
                self.stdout.write(_describe(reports[-1]))
        if options["json"]:
            self.stdout.write(json.dumps(reports))
        if failed := sum("error" in report for report in reports):
            raise InputError(f"{failed} of {len(reports)} files could not be imported.")

    def _import(self, path: Path, options: dict[str, Any]) -> dict[str, Any]:
        try:
            file = path.open("rb")
        except OSError as error:
            raise InputError(f"It cannot be opened: {error.strerror}.") from error
        delivery = self.delivery(self.portfolio, file, path.name, options)
        with file, reading(self.kind, delivery) as read:
            preview = read.preview
            if preview.objection:
                option = "site" if preview.meter_count == 1 else "meter"
                raise InputError(preview.objection, field=option)
            return {
                "first_start": iso(preview.span.start),
                "last_end": iso(preview.span.end),
                "values": preview.values,
                "sites": {m.meter: m.reference for m in preview.matches if m.site_id},
                "warnings": list(preview.warnings),
                **({} if options["dry_run"] else asdict(sum(read.store(), Counts()))),
            }


def _find_portfolio(name: str | None) -> Portfolio:
    portfolios = Portfolio.objects.filter(retired_at=None)
    found = list(portfolios.filter(name=name) if name else portfolios)
    if len(found) == 1:
        return found[0]
    if not (names := ", ".join(portfolios.values_list("name", flat=True))):
        raise InputError("There is no portfolio yet. Create one first.")
    raise InputError(f"Name one of these with --portfolio: {names}.")


def _files(paths: list[Path]) -> Iterator[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        inside = (each.relative_to(path) for each in sorted(path.rglob("*")) if each.is_file())
        # Hidden files, and the lock files that spreadsheet programs leave.
        shown = [f for f in inside if not any(part.startswith((".", "~$")) for part in f.parts)]
        if not shown:
            raise InputError(f"The folder {path} holds no files.")
        yield from (path / each for each in shown)


def _describe(report: dict[str, Any]) -> str:
    if "error" in report:
        return "{file}: not imported. {error}".format(**report)
    outcome = "{new:,} new, {corrected:,} corrected, {repeated:,} repeated"
    line = "{file}: " + (outcome if "new" in report else "{values:,} values would be stored")
    line = (line + ", {first_start} to {last_end}").format(**report)
    if len(report["sites"]) == 1:
        line += ", for site {}".format(*report["sites"].values())
    return "\n".join([line, *(f"  Warning: {warning}" for warning in report["warnings"])])
