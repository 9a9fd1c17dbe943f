"""Table columns that show a formatted cell, and export the plain value."""

from datetime import UTC, datetime
from typing import Any

import django_tables2 as tables
from django.utils.text import format_lazy
from django_tables2.utils import Accessor

from aggregator import figures
from gridtender.console import formats


class FigureColumn(tables.Column):
    def __init__(self, title: Any, unit: str, decimals: int = 1, **options: Any) -> None:
        heading = format_lazy("{} ({})", title, unit) if unit else title
        super().__init__(heading, attrs={"cell": {"class": "number"}}, **options)
        self.decimals = decimals

    def render(self, value: figures.Number) -> str:
        return figures.figure(value, "", self.decimals)

    def value(self, value: figures.Number) -> figures.Number:
        return value


class MomentColumn(tables.Column):
    """`zone` leads from the row to its time zone; without it, UTC."""

    def __init__(self, title: Any = None, zone: str = "", **options: Any) -> None:
        super().__init__(title, attrs={"td": {"class": "nowrap"}}, **options)
        self.zone = zone

    def render(self, value: datetime, record: Any) -> str:
        return figures.moment(value, Accessor(self.zone).resolve(record) if self.zone else UTC)

    def value(self, value: datetime) -> datetime:
        return value


class StateColumn(tables.Column):
    """A field with choices, as a badge."""

    def render(self, value: str, record: Any, bound_column: Any) -> str:
        return formats.badge(self.value(record, bound_column), value)

    def value(self, record: Any, bound_column: Any) -> str:
        return str(Accessor(bound_column.accessor).resolve(record))
