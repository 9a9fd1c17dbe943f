"""What a user does with an uploaded file. `feids.readings.imports.worker` does the steps between.

reading ─► ready ─► storing ─► stored
  ▲  └───► needs input
  └─ restated ─┘
"""

import uuid
from collections.abc import Iterable, Mapping
from typing import Any

from django.core.files import File
from django.db import transaction
from django.utils.translation import gettext as _

from feids.background import nudge
from feids.models import Portfolio, Upload
from feids.readings import wire
from feids.readings.imports.tasks import work_on_upload
from timeseries.errors import ConflictError

Status = Upload.Status
WAITING = (Status.NEEDS_INPUT, Status.READY)
PART_BYTES = 4 * 2**20
_ADD_PART = "INSERT INTO feids_uploadpart (upload_id, content) VALUES (%(upload)s, %(content)b)"


@transaction.atomic
def receive(
    portfolio: Portfolio, kind: str, files: Iterable[File], author: str, options: Mapping[str, Any]
) -> uuid.UUID:
    """Keep the files, and have them previewed. Returns their group."""
    group = uuid.uuid4()
    for file in files:
        upload = portfolio.uploads.create(
            group=group, kind=kind, name=str(file), size=file.size, author=author, options=options
        )
        for content in file.chunks(PART_BYTES):
            wire.execute(_ADD_PART, {"upload": upload.pk, "content": content})
        nudge(work_on_upload, upload.pk)
    return group


def restate(upload: Upload, options: Mapping[str, Any], choices: Mapping[str, int | None]) -> None:
    _move(upload, WAITING, Status.READING, options=options, choices=choices)


def confirm(upload: Upload, author: str) -> None:
    _move(upload, (Status.READY,), Status.STORING, author=author, counts=None)


@transaction.atomic
def discard(upload: Upload) -> None:
    _move(upload, WAITING, Status.DISCARDED, preview=None)
    upload.parts.all().delete()


def _move(upload: Upload, before: tuple[str, ...], after: str, **changes: Any) -> None:
    fresh = {"status": after, "progress": 0, "attempts": 0, "problem": "", "problem_option": ""}
    if not Upload.objects.filter(pk=upload.pk, status__in=before).update(**fresh, **changes):
        raise ConflictError(_("%s is not waiting for that any more.") % upload.name)
    nudge(work_on_upload, upload.pk)
