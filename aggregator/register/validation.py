"""The rules that every record meets, whichever way it comes in."""

from typing import Any

from django.core.exceptions import NON_FIELD_ERRORS, ValidationError
from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _

from aggregator.register.kinds import KIND_OF_MODEL, kind_of, parent_of
from feids.access.changes import Values
from feids.models import Customer, Portfolio, Site
from feids.models.connections import holder_of, taken_by
from feids.models.reach import owner_of, path_to
from timeseries.errors import InputError
from timeseries.xml_text import check_reference


def within(portfolio: Portfolio, model: Any) -> QuerySet[Any]:
    """The rows that a record of this portfolio may refer to."""
    rows, path = model._default_manager.all(), path_to("portfolio", model)
    if model in KIND_OF_MODEL:
        rows = rows.filter(retired_at=None)
    return rows.filter(**{path: portfolio.pk}) if path else rows


def check_record(row: Any, before: Values | None) -> None:
    """`before` holds the stored values, or is None for a new record."""
    _check_parent(row, before)
    portfolio = owner_of(row, "portfolio")
    for field in kind_of(type(row)).fields:
        key = field.value_from_object(row)
        is_new_link = (
            field.is_relation and key is not None and key != (before or {}).get(field.name)
        )
        if is_new_link and not within(portfolio, field.related_model).filter(pk=key).exists():
            raise ValidationError({field.name: _("This is not in the record's portfolio.")})
    row.clean_fields()
    row.clean()
    _check_reference(row, before)
    check_constraints(row)
    # A pair that was stored before the rule can still be edited.
    if isinstance(row, Site) and row.connection_id != (before or {}).get("connection_id"):
        check_connections(row)


def check_connections(row: Model) -> None:
    """For a site, or a customer's sites, that are to be in use."""
    for site in row.sites.filter(retired_at=None) if isinstance(row, Customer) else [row]:
        if isinstance(site, Site) and (holder := holder_of(site)):
            raise ValidationError({"connection_id": taken_by(holder)})


def check_constraints(row: Model) -> None:
    """Asks the database, and names the field that a user would change."""
    try:
        row.validate_unique()
        row.validate_constraints()
    except ValidationError as error:
        errors = error.error_dict
        for fault in errors.pop(NON_FIELD_ERRORS, []):
            unique_fields = (fault.params or {}).get("unique_check", [NON_FIELD_ERRORS])
            errors.setdefault(unique_fields[-1], []).append(fault)
        raise ValidationError(errors) from None


def _check_reference(row: Any, before: Values | None) -> None:
    if (reference := getattr(row, "reference", "")) != (before or {}).get("reference"):
        try:
            check_reference(reference)
        except InputError as error:
            raise ValidationError({"reference": str(error)}) from None


def _check_parent(row: Any, before: Values | None) -> None:
    name, parent = kind_of(type(row)).parent, parent_of(row)
    if row.retired_at:
        raise ValidationError(_("This record is retired. Restore it to change it."))
    if name is None:
        return
    if parent is None:
        raise ValidationError({name: _("This field is required.")})
    if before and before[name] != parent.pk:
        message = _("This cannot change, as the history goes with it. Retire it and add a new one.")
        raise ValidationError({name: message})
    if parent.retired_at and not before:
        raise ValidationError({name: _("%s is retired. Restore it first.") % parent})
