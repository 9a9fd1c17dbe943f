"""What cannot wait for the sweep is raised in the transaction that causes it."""

from typing import Any

from django.dispatch import receiver

from aggregator.alerts.watching import check_event, check_portfolio
from aggregator.models import Event
from aggregator.steps import event_moved
from blockchain.signals import ledger_broken
from feids.models import Portfolio


@receiver(event_moved)
def _check_moved_event(event: Event, **_: Any) -> None:
    check_event(event)


@receiver(ledger_broken)
def _alert_of_broken_ledger(**_: Any) -> None:
    for portfolio in Portfolio.objects.order_by("pk"):
        check_portfolio(portfolio)
