"""Embedded servers that run and do not answer, and a database behind a real PgBouncer."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import psutil
import psycopg
import pytest

from gridtender.runtime.daemon import LOOPBACK, free_port, is_listening, wait_until
from gridtender.runtime.installation import OWN, Installation
from gridtender.runtime.postgres import Postgres, programs, site_packages
from gridtender.runtime.valkey import Valkey
from tests.processes import Gridtender
from timeseries.errors import InputError


@pytest.fixture
def installation(tmp_path):
    installation = Installation(OWN, tmp_path / OWN)
    yield installation
    for daemon in (Postgres, Valkey):
        daemon(installation).stop()


def process_of(daemon):
    record = json.loads(daemon.installation.path(f"{daemon.name}.json").read_text())
    return psutil.Process(record["pid"])


def has_ended(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


@contextmanager
def refusing(postgres, url):
    """As it does while it recovers, or has no connection to spare."""
    rules, port = postgres.installation.path("postgres") / "pg_hba.conf", urlsplit(url).port
    usual, server = rules.read_text(), process_of(postgres)
    rules.write_text("host all all all reject\n")
    server.send_signal(signal.SIGHUP)
    assert wait_until(lambda: not postgres.answers(port))
    yield
    if not has_ended(server):
        rules.write_text(usual)
        server.send_signal(signal.SIGHUP)
        assert wait_until(lambda: postgres.answers(port))


def test_a_database_that_refuses_for_long_is_neither_forgotten_nor_left_running(installation):
    url = (own := Postgres(installation)).start()
    server, another_commands = process_of(own), Postgres(installation)
    with refusing(own, url):
        for postgres in (own, another_commands):
            postgres.patience_seconds = 0.2
            with pytest.raises(InputError, match="runs, but does not answer"):
                postgres.start()
    assert (own.start(), another_commands.start(), process_of(own)) == (url, url, server)
    subprocess.run([programs(site_packages()) / "pg_dump", url], capture_output=True, check=True)
    with refusing(own, url):
        Postgres(installation).stop()
        assert has_ended(server)


def test_a_frozen_redis_is_kept_and_at_last_killed(installation, monkeypatch):
    (own := Valkey(installation)).start()
    (server := process_of(own)).suspend()
    other = Valkey(installation)
    other.patience_seconds = 1
    # The real one would wait five seconds for each answer.
    monkeypatch.setattr(other, "answers", lambda port: False)
    with pytest.raises(InputError, match="runs, but does not answer"):
        other.start()
    other.stop()
    assert wait_until(lambda: has_ended(server), 30)


@pytest.mark.parametrize("daemon", [Postgres, Valkey])
def test_another_program_that_has_the_pid_by_now_is_left_alone(installation, daemon):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as stranger:
        record = {"port": free_port(), "pid": stranger.pid}
        installation.path(f"{daemon.name}.json").write_text(json.dumps(record))
        daemon(installation).stop()
        assert stranger.poll() is None
        stranger.communicate(b"\n")


@contextmanager
def behind_pgbouncer(folder, mode, more=""):
    """The command, with an empty database of the test run's own server."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None and not os.environ.get("CI"):
        pytest.skip("This test needs pgbouncer on PATH.")
    server, port = urlsplit(os.environ["DATABASE_URL"]), free_port()
    with psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as database:
        database.execute("DROP DATABASE IF EXISTS pooled WITH (FORCE)")
        database.execute("CREATE DATABASE pooled")
    (folder / "users").write_text(f'"{server.username}" "{server.password}"\n')
    (folder / "pgbouncer.ini").write_text(
        f"[databases]\npooled = host={LOOPBACK} port={server.port}\n[pgbouncer]\n"
        f"listen_addr = {LOOPBACK}\nlisten_port = {port}\nunix_socket_dir =\npool_mode = {mode}\n"
        f"auth_type = scram-sha-256\nauth_file = {folder}/users\n{more}\n"
        # It refuses to run as root, and changes user once it has read its files.
        + ("user = nobody\n" if os.geteuid() == 0 else "")
    )
    with subprocess.Popen([program, "-q", folder / "pgbouncer.ini"]) as pooler:
        try:
            assert wait_until(lambda: is_listening(port), 30)
            url = f"postgresql://{server.username}:{server.password}@{LOOPBACK}:{port}/pooled"
            yield Gridtender(folder / "data", DATABASE_URL=url, REDIS_URL=os.environ["REDIS_URL"])
        finally:
            pooler.kill()


@pytest.mark.parametrize(
    ("mode", "more"),
    [("transaction", ""), ("transaction", "server_round_robin = 1"), ("statement", "")],
)
def test_a_pooler_that_shares_sessions_is_refused_at_start(tmp_path, mode, more):
    with behind_pgbouncer(tmp_path, mode, more) as gridtender:
        if more:
            url = gridtender.environment["DATABASE_URL"]
            with psycopg.connect(url) as one, psycopg.connect(url) as other:
                assert (
                    len(
                        {
                            each.execute("SELECT pg_backend_pid()").fetchone()
                            for each in (one, other)
                        }
                    )
                    == 2
                )
        refused = gridtender.run("serve", "--port=0")
    assert refused.returncode == 1
    [line] = refused.stderr.splitlines()
    assert "Set its pool_mode to session" in line


def test_a_pooler_in_session_mode_works(tmp_path):
    with behind_pgbouncer(tmp_path, "session") as gridtender:
        assert "is whole" in gridtender.run("ledger", "verify").stdout
        assert gridtender.run("backup", tmp_path / "backup.zip").returncode == 0
