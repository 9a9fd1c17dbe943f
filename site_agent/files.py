"""The secrets and certificates that a configuration names."""

import ssl
from pathlib import Path

from timeseries.errors import InputError

MAX_SECRET_LENGTH = 4096


def read_secret(path: Path, key: str) -> str:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            secret = file.read(MAX_SECRET_LENGTH).strip()
    except OSError as error:
        raise InputError(f"{key}: Cannot read {path}: {error.strerror}.") from None
    if not (secret and secret.isascii() and secret.isprintable()):
        raise InputError(f"{key}: {path} must hold one line of plain text.")
    return secret


def trusting(ca_file: Path | None, key: str) -> ssl.SSLContext:
    """Trusts that authority alone, or with none, those that the system trusts."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{key}: Cannot load {ca_file}: {error.strerror}.") from None
