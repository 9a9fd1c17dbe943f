"""All that is stored about a customer.

It is found by following the models' foreign keys, so a new table is covered by itself.
"""

import json
from collections.abc import Iterator
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

from django.core.serializers.json import DjangoJSONEncoder
from django.db import models
from django.db.models import QuerySet
from django.http import FileResponse

from blockchain.models import Entry
from feids.models import Customer
from feids.models.roles import Role
from timeseries.schedule import Schedule
from timeseries.tables import csv_lines

KEPT = (models.PROTECT, models.RESTRICT, models.SET_NULL)
EXPORTERS = (Role.ADMIN, Role.CUSTOMER)


class Dependents(NamedTuple):
    rows: QuerySet[Any]
    is_kept: bool


def dependents(rows: QuerySet[Any], above: tuple[Any, ...] = ()) -> Iterator[Dependents]:
    """The rows that refer to these, directly or not; those furthest down come first."""
    above = (*above, rows.model)
    for link in rows.model._meta.get_fields(include_hidden=True):
        if isinstance(link, models.ManyToOneRel) and link.related_model not in above:
            model: Any = link.related_model
            below = model._base_manager.filter(**{f"{link.field.name}__in": rows}).order_by()
            yield from dependents(below, above)
            yield Dependents(below, link.on_delete in KEPT)


def export_customer(customer: Customer, file: IO[bytes]) -> None:
    """A zip archive with one CSV file for each table that holds anything about the customer."""
    own = Customer.objects.filter(pk=customer.pk)
    tables: dict[Any, QuerySet[Any]] = {Customer: own}
    for rows, _ in dependents(own):
        tables[rows.model] = tables[rows.model] | rows if rows.model in tables else rows
    tables[Entry] = Entry.objects.filter(subjects__contains=[customer.subject])
    with ZipFile(file, "w", ZIP_DEFLATED) as archive:
        for model, rows in tables.items():
            if rows.exists():
                names = [f.attname for f in model._meta.concrete_fields if not _is_binary(f)]
                cells = (map(_cell, row) for row in rows.values_list(*names).iterator(5000))
                with archive.open(f"{model._meta.label_lower}.csv", "w", force_zip64=True) as part:
                    part.writelines(csv_lines(names, map(list, cells)))


def customer_download(customer: Customer) -> FileResponse:
    file = TemporaryFile()  # noqa: SIM115 (the response closes it)
    export_customer(customer, file)
    file.seek(0)
    return FileResponse(file, as_attachment=True, filename=f"customer-{customer.pk}.zip")


def _is_binary(field: models.Field) -> bool:
    return isinstance(field, models.BinaryField)


def _cell(value: Any) -> Any:
    if isinstance(value, Schedule):
        value = value.to_json()
    return json.dumps(value, cls=DjangoJSONEncoder) if isinstance(value, list | dict) else value
