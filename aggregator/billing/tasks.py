from celery import shared_task

from aggregator.billing.models import Paper
from aggregator.billing.retention import destroy_expired
from feids.background import nudged

PRINTING = {"is_bulk": True, "soft_time_limit": 1800, "time_limit": 1860}


@shared_task(**PRINTING)
@nudged
def print_documents(portfolio_id: str) -> None:
    _print(document__portfolio=int(portfolio_id))


@shared_task(**PRINTING)
def sweep_documents() -> None:
    destroy_expired()
    _print()


def _print(**only: int) -> None:
    # Imported late: every process loads this module, and only one prints.
    from aggregator.billing.printing import print_document

    unprinted = Paper.objects.filter(pdf=None, **only)
    for key in [*unprinted.values_list("pk", flat=True)]:
        if paper := unprinted.filter(pk=key).first():
            Paper.objects.filter(pk=key, pdf=None).update(pdf=print_document(paper.content))
