from celery import shared_task

from aggregator.alerts.lateness import Work, note_pulse
from aggregator.alerts.models import Alert
from aggregator.alerts.watching import check_events, check_portfolio
from feids.background import nudged
from feids.models import Portfolio
from timeseries import clock
from timeseries.intervals import DAY

KEPT_AFTER_RESOLVED = 400 * DAY


@shared_task
def pulse_planning() -> None:
    note_pulse(Work.PLANNING)


@shared_task(runs_in="watch")
def pulse_monitoring() -> None:
    note_pulse(Work.MONITORING)


@shared_task
@nudged
def check_portfolio_alerts(portfolio_id: str) -> None:
    portfolio = Portfolio.objects.get(pk=portfolio_id)
    check_events(portfolio)
    check_portfolio(portfolio)


@shared_task(is_bulk=True)
def forget_alerts() -> None:
    Alert.objects.filter(resolved_at__lt=clock.now() - KEPT_AFTER_RESOLVED).delete()
