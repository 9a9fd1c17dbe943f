"""Dataclasses as plain JSON documents that carry a format version."""

import dataclasses
import enum
import functools
import types
import typing
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from timeseries.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Document:
    """A dataclass that can be stored. A field added later needs a default, so old ones open."""

    FORMAT: ClassVar[int] = 1

    def to_json(self) -> dict[str, Any]:
        return {"format": self.FORMAT, **encode(self)}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        noun = cls.__name__.lower()
        if not isinstance(document, dict) or document.get("format") not in range(1, cls.FORMAT + 1):
            raise InputError(f"This is not a {noun} in a format that this release can read.")
        try:
            return decode(cls, document)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"The stored {noun} is damaged: {error}") from error


def encode(value: Any) -> Any:
    """Plain JSON values for a dataclass. NaN becomes null, as PostgreSQL refuses it."""
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f" and np.isnan(value).any():
            return np.where(np.isnan(value), np.array(None), value).tolist()
        return value.tolist()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if dataclasses.is_dataclass(value):
        return {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return value


def decode(kind: Any, value: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else decode(arguments[0], value)
    if origin is np.ndarray:
        return np.array(value, dtype=typing.get_args(arguments[1])[0])
    if origin is tuple:
        return tuple(decode(arguments[0], item) for item in value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = _field_types(kind)
        return kind(**{name: decode(hints[name], value[name]) for name in hints if name in value})
    return kind(value) if isinstance(kind, enum.EnumType) else value


@functools.cache
def _field_types(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}
