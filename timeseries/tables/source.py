"""The bytes of a file, unpacked within limits."""

import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, Literal

from timeseries.errors import InputError
from timeseries.tables import limits

Source = str | os.PathLike[str] | IO[bytes]

_FOREIGN_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"PAR1\x15": "a Parquet file",
}
_DAMAGE = (
    *(OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    # What zipfile raises for a spoiled version, name or offset.
    *(NotImplementedError, ValueError, OverflowError),
)


class File:
    """A seekable binary file whose content can be read any number of times."""

    def __init__(self, raw: IO[bytes]) -> None:
        self.raw = raw
        self.size = raw.seek(0, os.SEEK_END)
        if self.size > limits.MAX_FILE_BYTES:
            raise too_large("The file is", limits.MAX_FILE_BYTES)
        raw.seek(0)
        self._magic = raw.read(8)
        for magic, name in _FOREIGN_FORMATS.items():
            if self._magic.startswith(magic):
                raise InputError(f"The file is {name}. Save the data as CSV or xlsx.")
        self._members = self._list_archive() if self._magic.startswith(b"PK\x03\x04") else None

    @property
    def kind(self) -> Literal["workbook", "xml", "text"]:
        if self._members is not None and "xl/workbook.xml" in self._members:
            return "workbook"
        opening = self.open().read(256).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        return "xml" if opening.startswith(b"<") else "text"

    @property
    def fraction_read(self) -> float:
        return min(1.0, self.raw.tell() / max(1, self.size))

    def open(self, max_bytes: int | None = None) -> io.BufferedReader:
        """The unpacked content, from its start. Earlier streams must no longer be read."""
        self.raw.seek(0)
        content: Any = self.raw
        if self._magic.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=self.raw, mode="rb")
        elif self._members is not None:
            content = self._only_member(self._members)
        return io.BufferedReader(_Bounded(content, self.raw, max_bytes))

    def _list_archive(self) -> list[str]:
        try:
            members = zipfile.ZipFile(self.raw).infolist()
        except _DAMAGE as error:
            raise damaged() from error
        if not all(member.filename for member in members):
            raise damaged()
        names = [m.filename for m in members if not m.is_dir() and "__MACOSX" not in m.filename]
        # zipfile never yields more than a member declares, so the declared sizes can be trusted.
        most = limits.MAX_WORKBOOK_BYTES if "xl/workbook.xml" in names else None
        _check_unpacked(sum(member.file_size for member in members), self.size, most)
        return names

    def _only_member(self, names: list[str]) -> IO[bytes]:
        if len(names) != 1:
            raise InputError(
                f"The archive holds {len(names)} files and is no xlsx workbook. "
                "Import CSV, xlsx or XML files one at a time."
            )
        try:
            return zipfile.ZipFile(self.raw).open(names[0])
        except (*_DAMAGE, RuntimeError) as error:
            raise InputError("The archive cannot be opened. Unpack it first.") from error


class _Bounded(io.RawIOBase):
    """Counts what is unpacked. Closing it leaves the caller's file open."""

    def __init__(self, content: IO[bytes], raw: IO[bytes], max_bytes: int | None) -> None:
        self._content, self._raw, self._max_bytes = content, raw, max_bytes
        self._unpacked = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._content.read(len(buffer))
        except _DAMAGE as error:
            raise damaged() from error
        self._unpacked += len(data)
        _check_unpacked(self._unpacked, self._raw.tell(), self._max_bytes)
        buffer[: len(data)] = data
        return len(data)


def _check_unpacked(unpacked: int, packed: int, max_bytes: int | None) -> None:
    max_bytes = max_bytes or limits.MAX_UNPACKED_BYTES
    if unpacked > max_bytes:
        raise too_large("The file's content is", max_bytes)
    if unpacked > max(limits.HARMLESS_BYTES, packed * limits.MAX_PACKING_RATIO):
        raise InputError(
            f"The file unpacks to over {limits.MAX_PACKING_RATIO} times its size, which is the "
            "limit. If it is real data, import it unpacked."
        )


def too_large(what: str, max_bytes: int) -> InputError:
    return InputError(f"{what} over the limit of {max_bytes // limits.MIB:,} MiB. Split it.")


def damaged() -> InputError:
    return InputError("The file is damaged or cut short. Download or save it again.")


@contextmanager
def open_file(source: Source) -> Iterator[File]:
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            try:
                source = stack.enter_context(Path(source).open("rb"))
            except OSError as error:
                raise InputError(f"Cannot open {source}: {error.strerror}.") from error
        if not source.seekable():
            raise InputError("A pipe cannot be imported. Save the data to a file first.")
        yield File(source)
