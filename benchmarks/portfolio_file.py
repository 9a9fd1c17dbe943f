"""Importing a portfolio file of simulated sites, each with a customer, a contract and an asset."""

import io
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks._targets import Target
from gridtender.runtime.scratch import scratch_installation

SITES = 10_000
SAVED_SINGLY = 200
TARGETS: dict[str, Target] = {}


def _file(sites: int, max_kw: float) -> io.BytesIO:
    lines = ["site,customer_name,ean,max_reduction_kw,price_per_kwh,dvn,asset_kind,asset_rated_kw"]
    lines += [
        f"{n:05},Home {n},87{n:016},{max_kw},0.08,Node {n % 20},boiler,3" for n in range(sites)
    ]
    return io.BytesIO("\n".join(lines).encode())


def _seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    result = work()
    assert not getattr(result, "errors", None)
    return time.perf_counter() - started


def run(data: Path) -> dict[str, float]:
    with scratch_installation():
        from aggregator.register.bulk.exporting import export_portfolio
        from aggregator.register.bulk.importing import import_portfolio
        from aggregator.register.operations import save_record
        from feids.access.changes import COMMAND_LINE
        from feids.models import Asset, Customer, Portfolio, Site, SiteContract

        small, large, single = (Portfolio.objects.create(name=name) for name in "abc")

        def load(portfolio: Portfolio, sites: int, max_kw: float) -> float:
            file = _file(sites, max_kw)
            return _seconds(lambda: import_portfolio(portfolio, file, COMMAND_LINE))

        def saved(row: Any) -> Any:
            save_record(row, COMMAND_LINE)
            return row

        def save_singly() -> None:
            for name in map(str, range(SAVED_SINGLY)):
                customer = saved(Customer(portfolio=single, reference=name, name=name))
                site = saved(Site(customer=customer, reference=name))
                saved(SiteContract(site=site, valid_from="2030-01-01", max_reduction_kw=3))
                saved(Asset(site=site, reference=name, kind="boiler", rated_kw=3))

        tenth, whole = load(small, SITES // 10, 3), load(large, SITES, 3)
        figures = {
            "speedup": _seconds(save_singly) / SAVED_SINGLY * SITES / whole,
            "growth": whole / tenth,
            "import_seconds": whole,
            "update_seconds": load(large, SITES, 4),
            "export_seconds": _seconds(lambda: export_portfolio(large, io.BytesIO(), "csv")),
        }
    return {name: round(value, 1) for name, value in figures.items()}
