from celery import shared_task

from aggregator.digests.portfolios import refresh_digest
from aggregator.signals import digest_refreshed
from feids.background import nudge_paced, nudged
from feids.models import Portfolio


@shared_task
def sweep_digests() -> None:
    for portfolio_id in Portfolio.objects.filter(retired_at=None).values_list("pk", flat=True):
        nudge_paced(digest_portfolio, portfolio_id, after_seconds=0)


@shared_task(is_bulk=True, soft_time_limit=600, time_limit=660)
@nudged
def digest_portfolio(portfolio_id: str) -> None:
    refresh_digest(Portfolio.objects.get(pk=portfolio_id))
    digest_refreshed.send(Portfolio, portfolio_id=int(portfolio_id))
