import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.exceptions import ValidationError
from django.core.management import BaseCommand
from django.db import transaction

from aggregator.management.portfolios import add_portfolio_option, find_portfolio
from aggregator.register.bulk.importing import Outcome, import_portfolio
from aggregator.register.operations import save_record
from feids.access.changes import COMMAND_LINE
from feids.models import Portfolio
from timeseries.errors import InputError

PORTFOLIO_OPTIONS = {"timezone": "the host's", "country": "the time zone's", "currency": "EUR"}
READING_OPTIONS = ("decimal", "date_order", "encoding", "sheet")


class Command(BaseCommand):
    help = "Add and update customers, sites, contracts and assets from a CSV or xlsx file."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)
        add_portfolio_option(parser)
        parser.add_argument("--create", action="store_true", help="create the portfolio if new")
        for name, default in PORTFOLIO_OPTIONS.items():
            parser.add_argument(f"--{name}", help=f"of a new portfolio; by default {default}")
        parser.add_argument("--preview", action="store_true", help="check, and store nothing")
        parser.add_argument("--decimal", choices=[".", ","], help="the decimal mark")
        parser.add_argument("--date-order", choices=["dmy", "mdy"])
        parser.add_argument("--encoding")
        parser.add_argument("--sheet", help="the name of a workbook's sheet")
        parser.add_argument("--json", action="store_true")

    @transaction.atomic
    def handle(self, *args: Any, **options: Any) -> None:
        if options["create"]:
            stated = {name: options[name] for name in PORTFOLIO_OPTIONS if options[name]}
            self.create(options["portfolio"], **stated)
        outcome = import_portfolio(
            find_portfolio(options["portfolio"]),
            options["file"],
            COMMAND_LINE,
            preview=options["preview"],
            **{name: options[name] for name in READING_OPTIONS},
        )
        transaction.set_rollback(options["preview"])
        self.report(outcome, as_json=options["json"])
        if outcome.errors:
            raise InputError("Nothing was stored. Mend the faults above and try again.")
        if not options["json"]:
            self.stdout.write("Nothing was stored yet." if options["preview"] else "Stored.")

    @staticmethod
    def create(name: str | None, **stated: str) -> None:
        if not name:
            raise InputError("--create needs --portfolio NAME.")
        if not Portfolio.objects.filter(name=name).exists():
            try:
                save_record(Portfolio(name=name, **stated), COMMAND_LINE)
            except ValidationError as error:
                raise InputError(" ".join(error.messages)) from None

    def report(self, outcome: Outcome, *, as_json: bool) -> None:
        for line in (*outcome.warnings, *outcome.errors):
            self.stderr.write(str(line))
        if as_json:
            errors = [
                {"line": error.line, "column": error.column, "problem": error.problem}
                for error in outcome.errors
            ]
            facts = {"rows": outcome.rows, "counts": outcome.counts, "warnings": outcome.warnings}
            self.stdout.write(json.dumps({**facts, "errors": errors}))
            return
        for kind, counts in outcome.counts.items():
            self.stdout.write(f"{kind}: " + ", ".join(f"{n:,} {how}" for how, n in counts.items()))
