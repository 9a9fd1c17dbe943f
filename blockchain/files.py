"""Reading exports, proofs and checkpoints, however a shell or an editor saved them."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO

from blockchain.format import Decoder, Document
from blockchain.verifier import BrokenLedgerError
from timeseries.errors import InputError

MAX_RECORD_CHARACTERS = 16 * 1024 * 1024


def read_records(path: Path) -> Iterator[Document]:
    """One for each line; or the only one, if it is spread over many lines."""
    decode = Decoder().decode
    with _opened(path) as file:
        lines = iter(lambda: file.readline(MAX_RECORD_CHARACTERS), "")
        first = next(lines, "")
        if first.strip() == "{":
            first += file.read(MAX_RECORD_CHARACTERS)
        for number, line in enumerate(chain([first], lines), start=1):
            if not line.strip():
                continue
            try:
                record = decode(line)
            except (ValueError, RecursionError):
                record = None
            if not isinstance(record, dict):
                raise BrokenLedgerError(f"Line {number} of {path.name} is not a ledger record.")
            yield record


def read_checkpoint(path: Path) -> Document:
    """A checkpoint on its own, that of a proof, or the one that ends an export."""
    last: Document = {}
    for record in read_records(path):
        last = record
    return last.get("checkpoint", last)


@contextmanager
def _opened(path: Path) -> Iterator[IO[str]]:
    try:
        with path.open("rb") as file:
            # PowerShell's `>` writes UTF-16.
            encoding = json.detect_encoding(file.peek(4)[:4])
            yield io.TextIOWrapper(file, encoding, errors="replace")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
