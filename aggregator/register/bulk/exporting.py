"""Writing the portfolio file, and the template to start one from."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import IO, Any, Literal

from django.db.models import Prefetch

from aggregator.register.bulk.columns import columns, titles
from feids.models import Asset, Customer, Portfolio, Site, SiteContract
from timeseries.tables import write_table

Format = Literal["csv", "xlsx"]


def export_portfolio(portfolio: Portfolio, file: IO[bytes], format: Format) -> None:
    """Everything that is not retired. A site has a row for each further contract or asset."""
    write_table(file, titles(), _rows(portfolio), format=format)


def write_template(file: IO[bytes], format: Format) -> None:
    write_table(file, titles(), [], format=format)


def _rows(portfolio: Portfolio) -> Iterator[list[Any]]:
    customers = portfolio.customers.filter(retired_at=None)
    sites = portfolio.sites.filter(retired_at=None, customer__in=customers)
    contracts = SiteContract.objects.filter(retired_at=None).select_related("settled_on")
    complete = sites.select_related("customer", "network", "membership__node").prefetch_related(
        Prefetch("contracts", contracts.order_by("valid_from"), "current_contracts"),
        Prefetch("assets", Asset.objects.filter(retired_at=None), "current_assets"),
    )
    site: Any
    for site in complete.iterator(2000):
        node = site.membership.node.name if hasattr(site, "membership") else None
        for _, contract, asset in zip_longest([site], site.current_contracts, site.current_assets):
            records = {Site: site, Customer: site.customer, SiteContract: contract, Asset: asset}
            yield [*_cells(records), node]
    for customer in customers.exclude(pk__in=sites.values("customer")):
        yield [*_cells({Customer: customer}), None]


def _cells(records: dict[Any, Any]) -> Iterator[Any]:
    for column in columns():
        record = records.get(column.model)
        yield None if record is None else column.cell(record)
