from celery import shared_task

from aggregator.alerts.models import Alert
from aggregator.alerts.watching import check_events, check_portfolio
from feids.background import nudge_paced, nudged
from feids.models import Portfolio
from timeseries import clock
from timeseries.intervals import DAY

KEPT_AFTER_RESOLVED = 400 * DAY


@shared_task
def sweep_alerts() -> None:
    for portfolio_id in Portfolio.objects.values_list("pk", flat=True):
        nudge_paced(check_portfolio_alerts, portfolio_id, after_seconds=0)


@shared_task(runs_in="watch")
@nudged
def check_portfolio_alerts(portfolio_id: str) -> None:
    portfolio = Portfolio.objects.get(pk=portfolio_id)
    check_events(portfolio)
    check_portfolio(portfolio)


@shared_task(is_bulk=True)
def forget_alerts() -> None:
    Alert.objects.filter(resolved_at__lt=clock.now() - KEPT_AFTER_RESOLVED).delete()
