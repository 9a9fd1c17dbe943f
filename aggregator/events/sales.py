"""Flexibility that the operator sells on a market. It is planned and settled as any event is."""

from decimal import Decimal

from django.db import transaction

from aggregator.events.requests import check_timing, send_to_planning
from aggregator.models import Event
from blockchain.locks import lock_until_commit
from feids.models import Portfolio
from grid.models import Network
from timeseries.errors import ConflictError
from timeseries.schedule import Schedule


@transaction.atomic
def enter_sale(
    portfolio: Portfolio,
    reference: str,
    change: Schedule,
    price_per_mwh: Decimal,
    network: Network | None,
) -> Event:
    """From the portfolio's sites on `network`; with none, from those that are on no network."""
    claim_reference(portfolio, reference)
    window = check_timing(change.span)
    event = Event(
        portfolio=portfolio,
        network=network,
        reference=reference,
        start=window.start,
        end=window.end,
        requested=change,
        sale_price_per_mwh=price_per_mwh,
        first_request={},
    )
    send_to_planning(event, "sale.entered")
    return event


def claim_reference(portfolio: Portfolio, reference: str) -> None:
    lock_until_commit(f"sale:{portfolio.pk}:{reference}")
    if portfolio.events.filter(dso=None, reference=reference).exists():
        raise ConflictError("Another sale or dispatch has this reference.", field="reference")
