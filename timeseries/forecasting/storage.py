"""The envelope of a stored model: JSON that names its kind and its format version."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

from timeseries.errors import InputError

Model = TypeVar("Model")


def dump(kind: str, version: int, fields: dict[str, Any]) -> str:
    return json.dumps({"kind": kind, "format": version, **fields}, allow_nan=False)


def load(text: str, kind: str, readers: dict[int, Callable[[dict[str, Any]], Model]]) -> Model:
    """Open `text` with the reader of its format version."""
    try:
        fields = json.loads(text)
        found_kind, version = fields["kind"], fields["format"]
        if found_kind == kind and version in readers:
            return readers[version](fields)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"This is not a whole {kind} model. Fit it again.") from error
    if found_kind != kind:
        raise InputError(f"This is a {found_kind} model, not a {kind} model.")
    raise InputError(f"This {kind} model has format {version}. Upgrade Gridtender to open it.")
