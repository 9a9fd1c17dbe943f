"""The ledger's format, as docs/reference/formats/ledger.md specifies it."""

import hashlib
import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import rfc8785

VERSION = 1
GENESIS_HASH = "0" * 64
HASHED_KEYS = ("version", "seq", "recorded_at", "kind", "subjects", "payload", "prev_hash")

Document = dict[str, Any]


def timestamp(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def canonical(document: Mapping[str, Any]) -> bytes:
    return rfc8785.dumps(document)


def digest(document: Mapping[str, Any]) -> str:
    return hashlib.sha256(canonical(document)).hexdigest()


def entry_hash(entry: Mapping[str, Any]) -> str:
    return digest({key: entry[key] for key in HASHED_KEYS})


class Decoder(json.JSONDecoder):
    """Reads JSON as RFC 8785 understands it: numbers are doubles, and no name comes twice."""

    def __init__(self) -> None:
        super().__init__(parse_int=_number, parse_float=_number, object_pairs_hook=_object)


def _number(text: str) -> float:
    """One value for every spelling: 1.0 is 1, and PostgreSQL writes 1e20 out in full."""
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _object(pairs: list[tuple[str, Any]]) -> Document:
    # Readers differ on which of two values counts, so one could be shown and the other hashed.
    if len(members := dict(pairs)) != len(pairs):
        raise ValueError("A name comes twice.")
    return members
