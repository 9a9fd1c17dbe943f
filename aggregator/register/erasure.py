"""Erasing a customer.

A table's `on_delete` says what becomes of its rows: CASCADE rows go, and PROTECT rows stay, with
the customer's names struck out. A model with `outlasts_erasure` is one that the law wants kept as
it is; its own app destroys the rows in time.
"""

import re
from typing import Any

from django.contrib.postgres.fields import ArrayField
from django.db import models, transaction
from django.db.models import QuerySet
from django.utils.translation import gettext as _

from aggregator.models import Booking, CongestionPoint, Event
from aggregator.register.operations import UNDER_WAY, lock_register, refuse_if_booked
from aggregator.register.personal_data import KEPT, dependents
from aggregator.signals import erasing_customer
from feids.access.changes import Author, change_to, editable_fields
from feids.access.people import forget_holders
from feids.models import Change, Customer, Site
from feids.readings.imports.uploads import discard
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.schedule import Schedule

TEXT = (models.CharField, models.TextField)
ERASED = "erased"
# A shorter name or reference, such as 12, could as well be a figure inside a sentence.
SHORTEST_SOUGHT = 4


@transaction.atomic
def erase_customer(customer: Customer, author: Author) -> None:
    """Bookings and payments stay, under the pseudonyms that the ledger knows them by."""
    lock_register(customer.portfolio)
    customer.refresh_from_db()
    if customer.erased_at:
        return
    refuse_if_booked(customer, (*UNDER_WAY, Event.Status.ENDED))
    erasing_customer.send(Customer, customer=customer)
    sites = list(customer.sites.all())
    names = _names_ever_used(customer, sites)
    _leave_congestion_points(customer, sites)
    _empty_uploads(customer, sites, names)
    forget_holders([customer, *sites])
    customer.changes.update(label="", before={}, after={})
    Booking.objects.filter(site__in=sites).update(baseline=Schedule(), baseline_basis={})
    for rows, is_kept in dependents(Customer.objects.filter(pk=customer.pk)):
        if getattr(rows.model, "outlasts_erasure", False):
            continue
        if not is_kept:
            _delete_unless_needed(rows)
        if rows.model not in (Site, Change):
            _strike_out(rows, names)
    customer.erased_at = clock.now()
    for row in (customer, *sites):
        _blank(row)
    change_to(customer, author, Change.Action.ERASED).save()


def _identifying_fields(model: Any) -> list[models.Field]:
    return [f for f in editable_fields(model) if isinstance(f, TEXT) and not f.choices]


def _names_ever_used(customer: Customer, sites: list[Site]) -> set[str]:
    names = set()
    for row in (customer, *sites):
        logged = customer.changes.filter(model=row._meta.label_lower, row_id=row.pk)
        # A vendor's name is also in what tells of other customers, such as a meter file's name.
        fields = [field for field in _identifying_fields(type(row)) if field.name != "vendor"]
        for values in (vars(row), *logged.values_list("before", flat=True)):
            names |= {values.get(field.name) for field in fields}
    return {name for name in names if name}


def _blank(row: Any) -> None:
    for field in editable_fields(row._meta.model):
        if field.null:
            setattr(row, field.name, None)
    for field in _identifying_fields(type(row)):
        setattr(row, field.name, "")
    row.reference = f"{ERASED}-{row.pseudonym.hex}"
    row.name = _("Erased %(kind)s %(id)s") % {"kind": row._meta.verbose_name, "id": row.pk}
    row.retired_at = row.retired_at or clock.now()
    row.save()


def _leave_congestion_points(customer: Customer, sites: list[Site]) -> None:
    """A DSO's lists of connections name sites without a foreign key."""
    logged = customer.changes.filter(model=Site._meta.label_lower).values_list("before", flat=True)
    ids = {site.connection_id for site in sites} | {old.get("connection_id") for old in logged}
    # Whoever has moved in since goes on using the connection.
    others = customer.portfolio.sites.exclude(customer=customer).filter(connection_id__in=ids)
    ids -= {None, "", *others.values_list("connection_id", flat=True)}
    points = CongestionPoint.objects.filter(dso__portfolio=customer.portfolio)
    for point in points.filter(connection_ids__overlap=list(ids)):
        point.connection_ids = [key for key in point.connection_ids if key not in ids]
        point.save(update_fields=["connection_ids"])
    _strike_out(customer.portfolio.changes.filter(model=CongestionPoint._meta.label_lower), ids)


def _empty_uploads(customer: Customer, sites: list[Site], names: set[str]) -> None:
    """A meter file belongs to the portfolio, yet its name and preview tell of the sites in it."""
    uploads, about = customer.portfolio.uploads.all(), models.Q(pk__in=[])
    for site in sites:
        about |= models.Q(preview__matches__contains=[{"site_id": site.pk}])
    for name in names:
        if len(name) >= SHORTEST_SOUGHT:
            about |= models.Q(name__icontains=name) | models.Q(choices__has_key=name)
    for upload in uploads.filter(about):
        if upload.is_busy:
            raise ConflictError(_("The file %s is being imported. Wait for it.") % upload)
        if upload.is_waiting:
            discard(upload)
        uploads.filter(pk=upload.pk).update(name=ERASED, preview=None, choices={})


def _delete_unless_needed(rows: QuerySet[Any]) -> None:
    """A contract that a booking rests on must stay, and is retired instead."""
    unneeded = rows
    for link in rows.model._meta.get_fields(include_hidden=True):
        if isinstance(link, models.ManyToOneRel) and link.on_delete in KEPT[:2]:
            model: Any = link.related_model
            users = model._base_manager.filter(**{link.field.name: models.OuterRef("pk")})
            unneeded = unneeded.exclude(models.Exists(users))
    unneeded.delete()
    if hasattr(rows.model, "retired_at"):
        rows.filter(retired_at=None).update(retired_at=clock.now())


def _strike_out(rows: QuerySet[Any], names: set[str]) -> None:
    """Replace the names wherever they were copied into the rows' text and documents."""
    sought = sorted((n for n in names if len(n) >= SHORTEST_SOUGHT), key=len, reverse=True)
    columns = [
        field.name
        for field in rows.model._meta.concrete_fields
        if isinstance(field, (*TEXT, models.JSONField, ArrayField)) and not field.choices
    ]
    if not (sought and columns):
        return
    pattern = re.compile(rf"(?<![\w.:-])(?:{'|'.join(map(re.escape, sought))})(?![\w:-]|\.\d)")
    for key, *values in rows.values_list("pk", *columns):
        struck = [_without(pattern, value) for value in values]
        if struck != values:
            rows.filter(pk=key).update(**dict(zip(columns, struck, strict=True)))


def _without(pattern: re.Pattern[str], value: Any) -> Any:
    match value:
        case str():
            return pattern.sub(ERASED, value)
        case list():
            return [_without(pattern, item) for item in value]
        case dict():
            return {key: _without(pattern, item) for key, item in value.items()}
    return value
