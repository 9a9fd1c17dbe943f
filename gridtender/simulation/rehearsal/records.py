"""The cast as an installation's records: a portfolio, its sites, and a DSO that buys from them."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from django.db import models

from aggregator.models import CongestionPoint, Dso, DsoContract
from feids.models import Asset, Customer, Portfolio, Site, SiteContract
from gridtender.simulation.rehearsal.meters import FILE_DELAY
from gridtender.simulation.rehearsal.script import Cast, Script
from timeseries.intervals import DAY, MINUTE


@dataclass(frozen=True)
class Records:
    portfolio: Portfolio
    point: CongestionPoint
    contracts: list[SiteContract]  # in the cast's order

    @property
    def site_ids(self) -> list[int]:
        return [contract.site_id for contract in self.contracts]


def enter(cast: Cast, script: Script) -> Records:
    """The point is a list of all the connections, so no grid is checked."""
    portfolio = Portfolio.objects.create(
        name="Rehearsal", timezone=cast.timezone, country=cast.country, currency=cast.currency
    )
    keys = [f"{row:05}" for row in range(len(cast.members))]
    customers = Customer.objects.bulk_create(
        Customer(portfolio=portfolio, reference=key, name=key) for key in keys
    )
    sites = Site.objects.bulk_create(
        _record(
            Site,
            member.site,
            portfolio=portfolio,
            customer=customer,
            reference=customer.reference,
            connection_id=customer.reference,
            meter_minutes=member.meter_minutes,
            meter_delay_minutes=0 if script.is_live(member) else FILE_DELAY // MINUTE,
        )
        for member, customer in zip(cast.members, customers, strict=True)
    )
    pairs = list(zip(cast.members, sites, strict=True))
    Asset.objects.bulk_create(
        _record(Asset, asset, site=site, reference=str(number))
        for member, site in pairs
        for number, asset in enumerate(member.assets)
    )
    terms: dict[str, Any] = {"valid_from": cast.start.date() - DAY, "valid_until": None}
    terms |= {"settlement_rule": script.settlement_rule} if script.settlement_rule else {}
    method = {"baseline_method": script.baseline_method} if script.baseline_method else {}
    contracts = SiteContract.objects.bulk_create(
        _record(SiteContract, member.contract, site=site, **terms, **method)
        for member, site in pairs
    )
    dso = Dso.objects.create(portfolio=portfolio, name="Simulated DSO")
    prices = {"0": str(Decimal(str(script.price_per_mwh)))}
    # No operator is there to approve a plan, so one that is expected to lose money lapses.
    terms |= {"dso": dso, "price_tiers": prices, "needs_approval": False}
    _record(DsoContract, cast.dso_contract, **terms).save()
    point = CongestionPoint.objects.create(dso=dso, reference="all", connection_ids=keys)
    return Records(portfolio, point, contracts)


def _record(model: type[models.Model], given: dict[str, Any], **fixed: Any) -> Any:
    return model(**(given | fixed))
