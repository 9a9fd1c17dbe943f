"""Reading and storing uploaded files, on the workers."""

from datetime import timedelta

from celery import shared_task

from feids.background import nudge, nudged
from feids.models import Upload
from feids.readings.tasks import check_portfolio
from timeseries import clock

# A file's name and preview are personal data too.
UPLOADS_KEPT = timedelta(days=30)


@shared_task(is_bulk=True)
@nudged
def work_on_upload(upload_id: str) -> None:
    from feids.readings.imports.worker import (
        work_on,  # Only the worker that reads files needs pandas.
    )

    upload = work_on(int(upload_id))
    if upload and (upload.kind, upload.status) == (Upload.Kind.READINGS, Upload.Status.STORED):
        nudge(check_portfolio, upload.portfolio_id)


@shared_task
def sweep_uploads() -> None:
    busy = (Upload.Status.READING, Upload.Status.STORING)
    for upload_id in Upload.objects.filter(status__in=busy).values_list("pk", flat=True):
        nudge(work_on_upload, upload_id)


@shared_task(is_bulk=True)
def forget_uploads() -> None:
    old = Upload.objects.filter(uploaded_at__lt=clock.now() - UPLOADS_KEPT)
    old.exclude(status=Upload.Status.STORING).only("pk").delete()
