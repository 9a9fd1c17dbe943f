from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.core.management import BaseCommand

from aggregator.jobs import do_job
from aggregator.management.portfolios import add_portfolio_option, find_portfolio
from dvn.jobs import Kind, run_now
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Forecast a portfolio's sites and DVNs now, in this process."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_portfolio_option(parser)
        parser.add_argument("--fit", action="store_true", help="first fit and try new models")

    def handle(self, *args: Any, **options: Any) -> None:
        portfolio = find_portfolio(options["portfolio"])
        fitting = [Kind.FIT] if options["fit"] else []
        weather = [Kind.WEATHER] if settings.OPEN_METEO_URL else []
        for kind in (*weather, *fitting, Kind.DAY_AHEAD, Kind.TWO_HOURS):
            job = run_now(portfolio, kind, do_job)
            if job and job.failed:
                raise InputError(f"{kind.label} failed: {job.report}")
            self.stdout.write(f"{kind.label}: {job.report if job else 'A worker has it in hand.'}")
