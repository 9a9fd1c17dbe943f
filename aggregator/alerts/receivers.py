"""What cannot wait for the sweep is raised in the transaction that causes it."""

from typing import Any

from django.dispatch import receiver

from aggregator.alerts.tasks import check_portfolio_alerts
from aggregator.alerts.watching import check_event, check_portfolio
from aggregator.models import Event
from aggregator.signals import digest_refreshed, event_moved
from blockchain.signals import ledger_broken
from feids.background import nudge
from feids.models import Portfolio


@receiver(event_moved)
def _check_moved_event(event: Event, **_: Any) -> None:
    check_event(event)


@receiver(digest_refreshed)
def _check_refreshed_portfolio(portfolio_id: int, **_: Any) -> None:
    nudge(check_portfolio_alerts, portfolio_id)


@receiver(ledger_broken)
def _alert_of_broken_ledger(**_: Any) -> None:
    for portfolio in Portfolio.objects.order_by("pk"):
        check_portfolio(portfolio)
