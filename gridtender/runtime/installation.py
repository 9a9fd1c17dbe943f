"""Where an installation keeps its state. The demo and the user's own each have a folder."""

import fcntl
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from timeseries.errors import InputError
from timeseries.private_files import write_private

OWN = "installation"
DEMO = "demo"
SECRET_KEY_FILE = "secret.key"


def data_root() -> Path:
    if chosen := os.environ.get("GRIDTENDER_DATA_DIR"):
        return Path(chosen).expanduser().resolve()
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support" / "gridtender"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "gridtender"


@dataclass(frozen=True)
class Installation:
    kind: str
    folder: Path

    @classmethod
    def of_kind(cls, kind: str) -> "Installation":
        return cls(kind, data_root() / kind)

    def path(self, name: str) -> Path:
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot create {self.folder}: {error.strerror}. Set GRIDTENDER_DATA_DIR."
            ) from error
        return self.folder / name

    def secret(self, name: str) -> str:
        """A secret that is generated on first use, and then kept."""
        path = self.path(name)
        with self.locked("secrets"):
            if not path.exists():
                write_private(path, secrets.token_urlsafe(48))
        return path.read_text()

    @contextmanager
    def locked(self, name: str, *, busy_message: str | None = None) -> Iterator[None]:
        """Hold a lock against other processes. With a `busy_message`, fail rather than wait."""
        with self.path(f"{name}.lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | (fcntl.LOCK_NB if busy_message else 0))
            except BlockingIOError:
                raise InputError(str(busy_message)) from None
            yield
