from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management import BaseCommand

from aggregator.register.networks import import_network
from feids.models import Portfolio
from grid.readers import open_network
from grid.validation import validate
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Import a pandapower or MATPOWER file as a network, or as a new version of one."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path)
        parser.add_argument("--portfolio", required=True, help="the portfolio's name")
        parser.add_argument("--name", help="the network's name; by default, the file's")

    def handle(self, *args: Any, **options: Any) -> None:
        portfolio = Portfolio.objects.filter(name=options["portfolio"]).first()
        if portfolio is None:
            raise InputError(f"There is no portfolio named {options['portfolio']}.")
        path = options["file"]
        model = open_network(path)
        version = import_network(portfolio, (options["name"] or path.stem)[:200], model, path.name)
        self.stdout.write(f"Imported {version}: {len(model.buses)} buses.")
        for finding in validate(model):
            self.stdout.write(f"Warning: {finding}")
