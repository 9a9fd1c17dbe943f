"""Reads a JSON list of flat objects as columns.

A serializer still declares the fields and words the errors, but running it on every row would
take twenty times as long as storing them. So numbers are checked as arrays, and any other value
once, however often it occurs.
"""

from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
from rest_framework import serializers
from rest_framework.fields import empty

from timeseries.errors import InputError

MAX_ROWS = 10_000
MAX_BODY_BYTES = 4 * 1024 * 1024


class Columns:
    """Times are Unix seconds. A number or time that was left out is NaN, and a text is ""."""

    def __init__(self, body: Any, serializer: type[serializers.Serializer]) -> None:
        self._is_list = isinstance(body, list)
        rows = body if self._is_list else [body]
        if len(rows) > MAX_ROWS:
            raise InputError(f"Send at most {MAX_ROWS:,} at a time.")
        if set(map(type, rows)) - {dict}:
            raise InputError("Send an object, or a list of objects.")
        fields, sent = serializer._declared_fields, set().union(*rows)
        if unknown := sent - fields.keys():
            name = min(unknown)
            message = f"There is no such field. Use {', '.join(fields)}."
            self.refuse([name in row for row in rows], ascii(name)[1:-1][:40], message)
        self._count = len(rows)
        self._columns = {
            name: self._column(name, field, [row.get(name) for row in rows])
            if name in sent or field.required
            else self._absent(field)
            for name, field in fields.items()
        }

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, name: str) -> Any:
        return self._columns[name]

    def integers(self, name: str) -> np.ndarray:
        return self[name].astype(np.int64)

    def refuse(self, faulty: Any, name: str, message: str) -> None:
        """Raise for the first of the rows that are marked, if any is."""
        if np.any(faulty):
            raise self._fault(int(np.argmax(faulty)), name, message)

    def _fault(self, row: int, name: str, message: str) -> InputError:
        return InputError(message, field=f"[{row}].{name}" if self._is_list else name)

    def _absent(self, field: Any) -> Any:
        is_text = isinstance(field, serializers.CharField)
        return [""] * self._count if is_text else np.full(self._count, np.nan)

    def _column(self, name: str, field: Any, values: list[Any]) -> Any:
        types = set(map(type, values))
        if isinstance(field, serializers.CharField):
            if types == {str} and _are_plain(values, field):
                return values
            return [value or "" for value in self._validated(name, field, values)]
        if isinstance(field, serializers.FloatField) and types <= {int, float}:
            with suppress(OverflowError):
                if _are_within(numbers := np.array(values, float), field):
                    return numbers
        return np.array(self._validated(name, field, values), float)

    def _validated(self, name: str, field: Any, values: list[Any]) -> list[Any]:
        # Lists cannot be keys, and True would pass for 1.
        is_simple = set(map(type, values)) <= {str, int, float, type(None)}
        keys = values if is_simple else list(map(repr, values))
        known = {}
        for key, value in dict(zip(keys, values, strict=True)).items():
            try:
                known[key] = _valid(field, value)
            except serializers.ValidationError as error:
                raise self._fault(keys.index(key), name, str(next(iter(error.detail)))) from None
        return [known[key] for key in keys]


def _valid(field: Any, value: Any) -> Any:
    if value is None and not field.required:
        return None
    valid = field.run_validation(empty if value is None else value)
    return valid.timestamp() if isinstance(valid, datetime) else valid


def _are_plain(texts: list[str], field: Any) -> bool:
    return all(texts) and max(map(len, texts)) <= field.max_length and "".join(texts).isprintable()


def _are_within(numbers: np.ndarray, field: Any) -> bool:
    return bool(((numbers >= field.min_value) & (numbers <= field.max_value)).all())
