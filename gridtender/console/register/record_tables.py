"""The register's records as table rows and as lists of facts."""

from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any

import django_tables2 as tables
from django.db import models
from django.utils.html import format_html
from django.utils.text import capfirst
from django.utils.translation import gettext_lazy as _

from aggregator import figures
from aggregator.register.inputs import PriceTiersField
from aggregator.register.kinds import KIND_OF_MODEL, RecordKind, url_of
from feids.models import Site
from feids.models.reach import owner_of
from gridtender.console import formats

LISTED_ITEMS = 12
NO_WRAP = {"td": {"class": "nowrap"}}


def shown(field: models.Field, value: Any, row: Any = None) -> Any:
    """A value as people read it. The field's label carries its unit, except for money."""
    if value in (None, "", []):
        return figures.UNKNOWN
    if field.choices:
        return dict(field.flatchoices).get(value, value)
    if field.name == "price_tiers":
        tiers = PriceTiersField().prepare_value(value).replace("\n", "; ")
        return f"{tiers} {_currency(row)}/MWh" if row else tiers
    match value:
        case bool():
            return _("Yes") if value else _("No")
        case float() | Decimal():
            number = f"{Decimal(str(value)).normalize():,f}"
            is_money = row and field.name.startswith(("price_per", "cost_per"))
            return f"{number}\N{NO-BREAK SPACE}{_currency(row)}" if is_money else number
        case datetime() if row:
            return figures.moment(value, owner_of(row, "portfolio").zone)
        case date():
            return value.isoformat()
        case list():
            more = len(value) - LISTED_ITEMS
            items = ", ".join(map(str, value[:LISTED_ITEMS]))
            return f"{items} (+{more:,})" if more > 0 else items
        case models.Model() if type(value) in KIND_OF_MODEL:
            return link_to(value)
    return str(value)


def link_to(row: Any) -> str:
    link = format_html('<a href="{}">{}</a>', url_of(row), row)
    if row.retired_at:
        return format_html("{} {}", link, formats.badge("retired", str(_("Retired"))))
    return link


def facts_of(kind: RecordKind, row: Any) -> list[tuple[Any, Any]]:
    return [
        (capfirst(field.verbose_name), shown(field, getattr(row, field.name), row))
        for field in kind.fields
        if field.name != "name"
    ]


def _currency(row: Any) -> str:
    return owner_of(row, "portfolio").currency


class RecordColumn(tables.Column):
    """The record's own name, as a link."""

    def render(self, record: Any) -> str:
        return link_to(record)

    def value(self, record: Any) -> str:
        return str(record)


class FieldColumn(tables.Column):
    def __init__(self, field: Any, title: Any = None, **options: Any) -> None:
        is_number = isinstance(field, models.FloatField | models.DecimalField | models.IntegerField)
        attrs = {"cell": {"class": "number"}} if is_number else NO_WRAP
        super().__init__(title or capfirst(field.verbose_name), attrs=attrs, **options)
        self.field = field

    def render(self, record: Any) -> Any:
        return shown(self.field, self.value(record), record)

    def value(self, record: Any) -> Any:
        return getattr(record, self.field.name)


@cache
def table_for(kind: RecordKind) -> type[Any]:
    meta = kind.model._meta
    order = ["name", *meta.ordering] if hasattr(kind.model, "name") else meta.ordering
    columns = {"record": RecordColumn(capfirst(kind.name), accessor="pk", order_by=order)}
    for name in filter(None, (kind.parent, *kind.columns)):
        columns[name] = FieldColumn(meta.get_field(name), default=figures.UNKNOWN)
    if kind.model is Site:
        columns["node"] = tables.Column(
            _("DVN"),
            "membership__node",
            figures.UNKNOWN,
            attrs=NO_WRAP,
            linkify=lambda value: value and url_of(value),
        )
    return type(f"{kind.model.__name__}Table", (tables.Table,), columns)
