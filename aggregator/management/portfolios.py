"""How commands name a portfolio."""

from argparse import ArgumentParser

from feids.models import Portfolio
from timeseries.errors import InputError


def add_portfolio_option(parser: ArgumentParser) -> None:
    parser.add_argument("--portfolio", help="its name; needed if there are several")


def find_portfolio(name: str | None) -> Portfolio:
    portfolios = Portfolio.objects.filter(retired_at=None)
    found = portfolios.filter(name=name) if name else portfolios
    if len(found) != 1:
        known = ", ".join(portfolio.name for portfolio in portfolios) or "there are none yet"
        raise InputError(f"Name a portfolio with --portfolio: {known}.")
    return found[0]
