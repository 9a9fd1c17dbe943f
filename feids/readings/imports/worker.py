"""Previews or stores an uploaded file. It can be killed at any point, and run again."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import IO, Any

from django.db import transaction
from django.utils.translation import gettext as _

from blockchain.locks import alone_with
from feids.models import Upload
from feids.readings import wire
from feids.readings.imports.files import reading
from feids.readings.imports.preview import Delivery, ReadFile
from feids.readings.store import Counts
from timeseries.errors import InputError

Status = Upload.Status
# A file that kills its worker must not do so for ever.
MAX_ATTEMPTS = 5
# Of the time that storing takes, about this much goes into reading the file again.
READING_SHARE = 0.3
REPORT_SECONDS = 0.5
_PART = "SELECT content FROM feids_uploadpart WHERE id = %(id)s"


def work_on(upload_id: int) -> Upload | None:
    """Returns the upload, unless it needs nothing or another worker has it."""
    with alone_with(f"upload:{upload_id}") as is_ours:
        upload = Upload.objects.filter(pk=upload_id).first()
        if not (is_ours and upload and upload.is_busy):
            return None
        try:
            _take_step(upload)
        except InputError as error:
            problem = {"problem": str(error), "problem_option": error.field or ""}
            _save(upload, status=Status.NEEDS_INPUT, preview=None, **problem)
        return upload


def _take_step(upload: Upload) -> None:
    if upload.attempts >= MAX_ATTEMPTS:
        raise InputError(_("Work on this file kept breaking off. The server's log says why."))
    _save(upload, attempts=upload.attempts + 1)
    with _content_of(upload) as file, reading(upload.kind, _delivery(upload, file)) as read:
        facts = {"preview": asdict(read.preview), "problem": read.preview.objection}
        if read.preview.objection:
            _save(upload, status=Status.NEEDS_INPUT, **facts)
        elif upload.status == Status.READING:
            _save(upload, status=Status.READY, **facts)
        else:
            _store(upload, read)


def _store(upload: Upload, read: ReadFile) -> None:
    so_far = dict(upload.counts or {})
    first_chunk = so_far.pop("chunks", 0)
    counts, chunks = Counts(**so_far), read.store(first_chunk)
    for done in range(first_chunk + 1, read.chunk_count + 1):
        # A chunk and the note of it commit together, so a restart goes on from here.
        with transaction.atomic():
            counts += next(chunks)
            progress = READING_SHARE + (1 - READING_SHARE) * done / read.chunk_count
            _save(upload, counts=asdict(counts) | {"chunks": done}, progress=progress)
    with transaction.atomic():
        _save(upload, status=Status.STORED)
        upload.parts.all().delete()


def _delivery(upload: Upload, file: IO[bytes]) -> Delivery:
    share = 1 if upload.status == Status.READING else READING_SHARE
    next_report = 0.0

    def report(fraction: float) -> None:
        nonlocal next_report
        if time.monotonic() >= next_report:
            _save(upload, progress=max(upload.progress, share * fraction))
            next_report = time.monotonic() + REPORT_SECONDS

    return Delivery(
        upload.portfolio,
        file,
        upload.name,
        upload.author,
        upload.options,
        upload.choices,
        on_progress=report,
    )


def _save(upload: Upload, **changes: Any) -> None:
    vars(upload).update(changes)
    upload.save(update_fields=changes)


@contextmanager
def _content_of(upload: Upload) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as file:
        for part_id in upload.parts.values_list("pk", flat=True):
            file.write(wire.execute(_PART, {"id": part_id})[0][0])
        yield file
