"""Dataclasses as plain JSON documents that carry a format version."""

import dataclasses
import functools
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator, TypeAdapter, ValidationError
from pydantic_core import to_jsonable_python

from timeseries.errors import InputError

Floats = Annotated[NDArray[np.float64], PlainValidator(lambda value: np.array(value, np.float64))]
Ints = Annotated[NDArray[np.int64], PlainValidator(lambda value: np.array(value, np.int64))]
Flags = Annotated[NDArray[np.bool_], PlainValidator(lambda value: np.array(value, np.bool_))]

_adapter = functools.cache(TypeAdapter)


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
        except ValidationError as error:
            fault = error.errors()[0]
            if isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
                raise cause from None
            place = ".".join(map(str, fault["loc"]))
            raise InputError(f"The stored {noun} is damaged: {place}: {fault['msg']}") from error
        except TypeError as error:
            raise InputError(f"The stored {noun} is damaged: {error}") from error


def encode(value: Any) -> Any:
    """Plain JSON values for a dataclass. NaN in an array becomes null, as PostgreSQL refuses it."""
    # Arrays go round pydantic, which would walk their every number again, at four times the cost.
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "f" and np.isnan(value).any():
            return np.where(np.isnan(value), np.array(None), value).tolist()
        return value.tolist()
    if dataclasses.is_dataclass(value):
        return {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return to_jsonable_python(value, fallback=encode)


def decode(kind: Any, value: Any) -> Any:
    return _adapter(kind).validate_python(value)
