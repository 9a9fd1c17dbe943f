from argparse import ArgumentParser
from typing import Any

from django.core.management import BaseCommand

from aggregator.job_work import do_job
from aggregator.management.portfolios import add_portfolio_option, find_portfolio
from dvn.jobs import FORECASTING, Kind, make_due, run_due_jobs
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Forecast a portfolio's sites and DVNs now, in this process."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_portfolio_option(parser)
        parser.add_argument("--fit", action="store_true", help="first fit and try new models")

    def handle(self, *args: Any, **options: Any) -> None:
        portfolio = find_portfolio(options["portfolio"])
        rounds = [(Kind.WEATHER, Kind.FIT), FORECASTING[1:]] if options["fit"] else [FORECASTING]
        for kinds in rounds:
            make_due(portfolio, *kinds)
            done = run_due_jobs(do_job, portfolio=portfolio, kind__in=kinds)
            for job in done:
                self.stdout.write(f"{job}: {job.report}")
            if failed := [str(job) for job in done if job.failed]:
                raise InputError(f"Failed: {', '.join(failed)}.")
            if not done:
                self.stdout.write("A worker is at it already.")
