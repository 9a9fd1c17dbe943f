from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management import BaseCommand

from aggregator.management.portfolios import add_portfolio_option, find_portfolio
from aggregator.register.bulk.exporting import Format, export_portfolio, write_template
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Write a portfolio as the file that import_portfolio reads."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, help="CSV, unless its name ends in .xlsx")
        add_portfolio_option(parser)
        parser.add_argument("--template", action="store_true", help="write only the titles")

    def handle(self, *args: Any, **options: Any) -> None:
        path: Path = options["file"]
        format: Format = "xlsx" if path.suffix.lower() == ".xlsx" else "csv"
        portfolio = None if options["template"] else find_portfolio(options["portfolio"])
        try:
            with path.open("wb") as file:
                if portfolio:
                    export_portfolio(portfolio, file, format)
                else:
                    write_template(file, format)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from error
        self.stdout.write(f"Wrote {path}.")
