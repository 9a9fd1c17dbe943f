from celery import shared_task

from feids.background import nudged
from feids.models import Site
from feids.readings.feeding_in import follow_feeding_in
from feids.readings.quality import HISTORY_DAYS, RECENT_DAYS, check_readings
from feids.readings.suspects import follow_ratings


@shared_task(is_bulk=True)
def check_recent_readings() -> None:
    follow_ratings()
    follow_feeding_in()
    check_readings(Site.objects.all(), RECENT_DAYS)


@shared_task(is_bulk=True)
def check_older_readings() -> None:
    check_readings(Site.objects.all(), HISTORY_DAYS)


@shared_task(is_bulk=True)
@nudged
def check_portfolio(portfolio_id: str) -> None:
    check_readings(Site.objects.filter(portfolio=int(portfolio_id)), HISTORY_DAYS)
