"""Writing and restoring a backup: a zip file, whose format docs/admin/backups.md gives."""

import json
import os
import re
import secrets
import zlib
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from django.conf import settings
from django.db import connection

from blockchain import keys
from gridtender.backups.dumps import dump_into, load_from
from gridtender.runtime.installation import SECRET_KEY_FILE, Installation
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import iso
from timeseries.private_files import write_private

FORMAT = 1
MANIFEST = "manifest.json"
DATABASE = "database.dump"
LEDGER_KEYS = "ledger-keys"
KEY_FILES = re.compile(rf"{LEDGER_KEYS}/[\w-]+\.json")
MAX_KEY_BYTES = 1024 * 1024


def write_backup(path: Path) -> None:
    """The file appears only once it is whole, readable by its owner alone."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        draft.touch(mode=0o600)
        with draft.open("wb") as file:
            with ZipFile(file, "w") as archive:
                _fill(archive)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if draft.exists():
            draft.unlink()


def restore_backup(path: Path, installation: Installation) -> None:
    """Into a database with no tables. Nothing is deleted: keys that are in the way step aside."""
    if connection.introspection.table_names():
        raise InputError(
            "This installation's database is not empty. Set GRIDTENDER_DATA_DIR to a new folder, "
            "or DATABASE_URL to an empty database."
        )
    with _opened(path) as archive:
        # Keys first: an interrupted restore leaves the database empty, and so can be repeated.
        _restore_secret_key(archive.read(SECRET_KEY_FILE).decode(), installation)
        _restore_ledger_keys(archive)
        with archive.open(DATABASE) as dump:
            load_from(dump)


def _fill(archive: ZipFile) -> None:
    manifest = {"format": FORMAT, "kind": settings.KIND, "created_at": iso(clock.now())}
    archive.writestr(MANIFEST, json.dumps(manifest))
    archive.writestr(SECRET_KEY_FILE, settings.SECRET_KEY)
    # The checkpoint must be no newer than the snapshot, and the signing key no older.
    checkpoint = keys.kept_checkpoint()
    with archive.open(DATABASE, "w", force_zip64=True) as dump:
        dump_into(dump)
    if checkpoint:
        archive.writestr(f"{LEDGER_KEYS}/{keys.CHECKPOINT_FILE}", json.dumps(checkpoint))
    for file in sorted(keys.folder().glob("*.json")):
        if file.name != keys.CHECKPOINT_FILE:
            archive.writestr(f"{LEDGER_KEYS}/{file.name}", file.read_bytes())


def _opened(path: Path) -> ZipFile:
    try:
        archive = ZipFile(path)
        small = [entry for entry in archive.infolist() if entry.filename != DATABASE]
        if any(entry.file_size > MAX_KEY_BYTES for entry in small) or archive.testzip():
            raise BadZipFile
        manifest = json.loads(archive.read(MANIFEST))
        version, kind = manifest["format"], manifest["kind"]
        if version == FORMAT and not {DATABASE, SECRET_KEY_FILE} <= set(archive.namelist()):
            raise BadZipFile
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (BadZipFile, KeyError, RuntimeError, TypeError, ValueError, zlib.error):
        raise InputError(f"{path} is not a whole Gridtender backup.") from None
    if version != FORMAT:
        raise InputError(f"{path} was written by a newer Gridtender. Upgrade first.")
    if kind != settings.KIND:
        raise InputError(f"{path} holds the {kind}, which must not mix with the {settings.KIND}.")
    return archive


def _restore_secret_key(secret_key: str, installation: Installation) -> None:
    if secret_key == settings.SECRET_KEY:
        return
    if installation.secret(SECRET_KEY_FILE) != settings.SECRET_KEY:
        raise InputError(
            "GRIDTENDER_SECRET_KEY is not the backup's. Unset it, or set it to the content of "
            f"{SECRET_KEY_FILE} in the backup."
        )
    _set_aside(installation.path(SECRET_KEY_FILE))
    write_private(installation.path(SECRET_KEY_FILE), secret_key)
    settings.SECRET_KEY = secret_key


def _restore_ledger_keys(archive: ZipFile) -> None:
    _set_aside(keys.folder())
    keys.folder().mkdir(mode=0o700, parents=True)
    for name in filter(KEY_FILES.fullmatch, archive.namelist()):
        write_private(keys.folder() / Path(name).name, archive.read(name).decode())


def _set_aside(path: Path) -> None:
    if path.exists():
        path.rename(path.with_name(f"{path.name}.replaced-{secrets.token_hex(4)}"))
