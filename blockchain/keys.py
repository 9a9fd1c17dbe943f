"""The signing key and the latest checkpoint, in a folder that database access does not reach.

Whoever writes here holds the `checkpoints` lock.
"""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from django.conf import settings

from blockchain.checkpoints import is_checkpoint, public_key, sign_checkpoint, sign_handover
from blockchain.format import VERSION, Document
from blockchain.merkle import Frontier
from blockchain.verifier import BrokenLedgerError

KEY_FILE = "signing-key.json"
CHECKPOINT_FILE = "checkpoint.json"


@dataclass(frozen=True)
class Keyring:
    key: Ed25519PrivateKey
    handovers: tuple[Document, ...] = ()

    @property
    def public_keys(self) -> list[str]:
        """Every key that this installation has signed with, the present one last."""
        return [*(handover["public_key"] for handover in self.handovers), public_key(self.key)]

    def sign(self, tree: Frontier) -> Document:
        return sign_checkpoint(tree, self.key, self.handovers)

    def rotated(self) -> "Keyring":
        new = Ed25519PrivateKey.generate()
        return Keyring(new, (*self.handovers, sign_handover(self.key, new)))


def folder() -> Path:
    return Path(settings.LEDGER_KEYS_DIR)


def stored_keyring(within: Path | None = None) -> Keyring | None:
    if (stored := _read(KEY_FILE, within)) is None:
        return None
    try:
        key = Ed25519PrivateKey.from_private_bytes(bytes.fromhex(stored["private_key"]))
        return Keyring(key, tuple(stored["handovers"]))
    except (KeyError, TypeError, ValueError):
        raise _damaged(KEY_FILE) from None


def local_public_keys() -> set[str]:
    """All that this machine's installation, or its demo, has signed with."""
    rings = (stored_keyring(each) for each in (folder(), *settings.LOCAL_LEDGER_KEYS_DIRS))
    return {key for ring in rings if ring for key in ring.public_keys}


def store_keyring(keyring: Keyring | None = None) -> Keyring:
    """By default a new one. It replaces the private key that was there."""
    keyring = keyring or Keyring(Ed25519PrivateKey.generate())
    secret = keyring.key.private_bytes_raw().hex()
    _write(KEY_FILE, {"version": VERSION, "private_key": secret, "handovers": keyring.handovers})
    return keyring


def kept_checkpoint() -> Document | None:
    checkpoint = _read(CHECKPOINT_FILE)
    if checkpoint is not None and not is_checkpoint(checkpoint):
        raise _damaged(CHECKPOINT_FILE)
    return checkpoint


def keep_checkpoint(checkpoint: Document, name: str = CHECKPOINT_FILE) -> None:
    _write(name, checkpoint)


def _read(name: str, within: Path | None = None) -> Any:
    try:
        return json.loads(((within or folder()) / name).read_bytes())
    except FileNotFoundError:
        return None
    except ValueError:
        raise _damaged(name) from None


def _write(name: str, document: Document) -> None:
    folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    # One name for every draft, so that a full disk does not also fill with failed ones.
    (draft := folder() / "draft").touch(mode=0o600)
    with draft.open("w") as file:
        json.dump(document, file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(folder() / name)


def _damaged(name: str) -> BrokenLedgerError:
    return BrokenLedgerError(f"{name} in the ledger's key folder is damaged. Restore it.")
