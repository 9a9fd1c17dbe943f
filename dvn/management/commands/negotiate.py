import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand

from dvn.negotiation.driver import CASES, read_case, run_case
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Run test cases of the negotiation protocol; with no file, the five published ones."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("cases", nargs="*", type=Path, metavar="CASE", help="a JSON file")
        parser.add_argument("--json", action="store_true", help="print each case's faults")

    def handle(self, *args: Any, **options: Any) -> None:
        paths = options["cases"] or sorted(CASES.glob("*.json"))
        results = [{"case": path.stem, "faults": run_case(read_case(path))} for path in paths]
        if options["json"]:
            self.stdout.write(json.dumps(results))
        else:
            for result in results:
                self.stdout.write(f"{result['case']}: {' '.join(result['faults']) or 'passed'}")
        if failed := sum(bool(result["faults"]) for result in results):
            raise InputError(f"{failed} of {len(results)} cases failed.")
