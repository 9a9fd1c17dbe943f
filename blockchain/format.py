"""The ledger's format, as docs/ledger.md specifies it."""

import hashlib
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import rfc8785

VERSION = 1
GENESIS_HASH = "0" * 64
HASHED_KEYS = ("version", "seq", "recorded_at", "kind", "subjects", "payload", "prev_hash")


def timestamp(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def canonical(document: Mapping[str, Any]) -> bytes:
    return rfc8785.dumps(document)


def entry_hash(entry: Mapping[str, Any]) -> str:
    return hashlib.sha256(canonical({key: entry[key] for key in HASHED_KEYS})).hexdigest()
