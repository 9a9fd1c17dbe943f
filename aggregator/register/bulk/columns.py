"""The file's columns, which follow from the models' fields, and reading their cells."""

import json
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Any

from django.core.exceptions import ValidationError
from django.db import models

from aggregator.register.inputs import form_field
from aggregator.register.kinds import kind_of
from aggregator.register.validation import within
from feids.models import Asset, Customer, Portfolio, Site, SiteContract
from timeseries.errors import InputError, quote
from timeseries.tables import CellError, Table
from timeseries.tables.cells import column_key
from timeseries.tables.table import check_identifier
from timeseries.xml_text import check_reference

PREFIXES = {Site: "site", Customer: "customer", SiteContract: "contract", Asset: "asset"}
# The field that finds a stored record again.
KEYS = {Site: "reference", Customer: "reference", SiteContract: "valid_from", Asset: "reference"}
NODE, SETTLED_ON = "dvn", "settled_on"
FORMATTED_AS_NUMBER = re.compile(r"\d{1,3}([,.\xa0\u202f]\d{3}){3,}([.,]0+)?|\d+[.,]0+")
OTHER_TITLES = {
    "site": ["site id"],
    "customer": ["customer id", "customer number"],
    "customer_email": ["email"],
    "connection_id": ["ean", "ean code", "mpan", "nmi", "connection"],
    "max_reduction_kw": ["flexible kw", "flexibility kw"],
    "vendor": ["manufacturer", "maker", "brand"],
    "latitude": ["lat"],
    "longitude": ["lon", "lng"],
    NODE: ["node"],
}


@dataclass(frozen=True)
class Column:
    name: str
    field: models.Field

    @property
    def model(self) -> Any:
        return self.field.model

    def read(self, table: Table, portfolio: Portfolio, errors: list[CellError]) -> list[Any]:
        """Each row's value, or None for a blank cell."""
        field = self.field
        if self.name == SETTLED_ON:
            # An asset's reference means something only within its site, and it may be new.
            return table.identifiers(self.name, errors=errors)
        if field.is_relation:
            rows = within(portfolio, field.related_model)
            return self._read_choices(table, [(row, str(row)) for row in rows], errors)
        if field.choices:
            choices = [(v, text) for v, label in field.flatchoices for text in (v, str(label))]
            return self._read_choices(table, choices, errors)
        if isinstance(field, models.BooleanField):
            return table.booleans(self.name, errors=errors)
        if type(field) is models.DateField:
            return table.dates(self.name, errors=errors)
        if isinstance(field, models.FloatField | models.DecimalField | models.IntegerField):
            return self._read_numbers(table, errors)
        return table.parse(self.name, self._parse_text, errors=errors)

    def cell(self, row: models.Model) -> Any:
        value = getattr(row, self.field.name)
        if isinstance(self.field, models.JSONField) and value is not None:
            return json.dumps(value)
        if isinstance(value, list):
            return ", ".join(map(str, value))
        return str(value) if isinstance(value, models.Model) else value

    def _read_choices(
        self, table: Table, choices: list[tuple[Any, str]], errors: list[CellError]
    ) -> list[Any]:
        def parse(text: str) -> Any:
            found = {value for value, name in choices if name == text} or {
                value for value, name in choices if column_key(name) == column_key(text)
            }
            if len(found) > 1:
                raise InputError(f"several are called {quote(text)}. Rename one of them.")
            if not found:
                known = ", ".join(list(dict.fromkeys(str(value) for value, _ in choices))[:20])
                raise InputError(f"{quote(text)} is unknown. Choose from: {known or 'none yet'}.")
            return found.pop()

        return table.parse(self.name, cache(parse), errors=errors)

    def _read_numbers(self, table: Table, errors: list[CellError]) -> list[Any]:
        numbers: list[Any] = table.decimals(self.name, errors=errors)
        for index, number in enumerate(numbers):
            if number is None:
                continue
            if isinstance(self.field, models.IntegerField) and number != int(number):
                errors.append(CellError(table.lines[index], self.name, "give a whole number."))
            # Trailing zeros would count against a decimal field's places.
            numbers[index] = self.field.to_python(Decimal(f"{number.normalize():f}"))
        return numbers

    def _parse_text(self, text: str) -> Any:
        if "\0" in text:
            raise InputError("the text holds a null character. Enter it again.")
        if self.field.name == "reference":
            check_reference(text)
        if self.name == "connection_id" and FORMATTED_AS_NUMBER.fullmatch(text):
            raise InputError(f"{quote(text)} is formatted as a number. Format the column as text.")
        if isinstance(self.field, models.CharField | models.TextField):
            return check_identifier(text)
        try:
            return form_field(self.field).to_python(text)  # type: ignore[union-attr]
        except ValidationError as error:
            raise InputError(" ".join(error.messages)) from None


@cache
def columns() -> tuple[Column, ...]:
    found: dict[str, Column] = {}
    for model, prefix in PREFIXES.items():
        for field in kind_of(model).fields:
            name = field.name
            if name == "reference":
                name = prefix
            elif model in (Customer, Asset) or name in ("name", "kind", *found):
                name = f"{prefix}_{name}"
            found[name] = Column(name, field)
    return tuple(found.values())


def titles() -> list[str]:
    return [*(column.name for column in columns()), NODE]


def aliases() -> dict[str, str]:
    """Other titles for the columns: the labels in the forms, and what spreadsheets often say."""
    others = {title: name for name, known in OTHER_TITLES.items() for title in known}
    for column in columns():
        prefix, field = PREFIXES[column.model], column.field
        others[f"{prefix} {field.name}"] = others[f"{prefix} {field.verbose_name}"] = column.name
        if column.name == field.name:
            others[str(field.verbose_name)] = column.name
    return others


def column_name(model: Any, field_name: str) -> str:
    """The column to blame for a fault in a field, or in the record as a whole."""
    names = {column.field.name: column.name for column in columns() if column.model is model}
    return names.get(field_name) or names[KEYS[model]]
