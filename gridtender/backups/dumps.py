"""PostgreSQL's own pg_dump and pg_restore, for the database that Django is connected to."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from django.db import connection
from psycopg.conninfo import make_conninfo

from gridtender.runtime.postgres import programs, site_packages
from timeseries.errors import InputError

# So that another role, on another server, can own what is restored.
PORTABLE = ("--no-owner", "--no-privileges")


def dump_into(file: IO[bytes]) -> None:
    """One consistent snapshot, while the installation goes on running."""
    with _running("pg_dump", "--format=custom", *PORTABLE, stdout=subprocess.PIPE) as dump:
        shutil.copyfileobj(dump.stdout, file)


def load_from(file: IO[bytes]) -> None:
    """All of it, or nothing."""
    options = ("--single-transaction", *PORTABLE)
    # A broken pipe means that the program gave up, and its own message says why.
    with (
        _running("pg_restore", *options, stdin=subprocess.PIPE, bufsize=0) as load,
        suppress(BrokenPipeError),
    ):
        shutil.copyfileobj(file, load.stdin)
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")  # A dump carries no statistics for the query planner.


@contextmanager
def _running(name: str, *options: str, **pipes: Any) -> Iterator[Any]:
    connection.ensure_connection()
    server = connection.connection.info
    known = server.get_parameters() | {"host": server.host, "port": str(server.port)}
    wanted = re.compile("host|port|dbname|user|ssl(mode|cert|key|rootcert)")
    address = make_conninfo("", **{key: known[key] for key in filter(wanted.fullmatch, known)})
    # Other users can read a command line, but not the environment.
    environment = {**os.environ, "PGPASSWORD": server.password}
    command = [str(_program(name, server.server_version // 10_000)), "-w", "-d", address, *options]
    with tempfile.TemporaryFile("w+", errors="replace") as messages:
        with subprocess.Popen(command, env=environment, stderr=messages, **pipes) as process:
            yield process
        if process.returncode:
            messages.seek(0)
            raise InputError(messages.readline().strip() or f"{name} failed.")


def _program(name: str, server_version: int) -> Path:
    """The embedded one, unless the server is newer than it can read."""
    for candidate in (programs(site_packages()) / name, shutil.which(name)):
        if candidate and _version_of(Path(candidate)) >= server_version:
            return Path(candidate)
    raise InputError(f"The database is PostgreSQL {server_version}. Put its {name} on PATH.")


def _version_of(program: Path) -> int:
    said = subprocess.run([program, "--version"], capture_output=True, text=True).stdout
    found = re.search(r"\d+", said)
    return int(found[0]) if found else 0
