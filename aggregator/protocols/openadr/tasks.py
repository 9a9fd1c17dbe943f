from celery import shared_task

from aggregator.protocols.openadr.models import Link
from feids.background import nudge, nudged
from timeseries import clock


@shared_task
def sweep_links() -> None:
    due = Link.objects.filter(due_at__lte=clock.now(), is_paused=False, dso__retired_at=None)
    for link_id in due.values_list("pk", flat=True):
        nudge(poll_link, link_id)


@shared_task
@nudged
def poll_link(link_id: str) -> None:
    from aggregator.protocols.openadr.polling import poll  # Only this task needs pydantic.

    poll(int(link_id))
