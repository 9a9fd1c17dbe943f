"""The signing key. It lives outside the database, so that database access cannot forge with it."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


def signing_key(folder: Path) -> Ed25519PrivateKey:
    path = folder / "1.key"
    if not path.exists():
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=folder) as draft, suppress(FileExistsError):
            draft.write(Ed25519PrivateKey.generate().private_bytes_raw().hex())
            draft.flush()
            os.link(draft.name, path)  # Fails if another process got there first.
    return Ed25519PrivateKey.from_private_bytes(bytes.fromhex(path.read_text()))
