import json
import os
import signal
import socket

import httpx
import psycopg
import pytest

from gridtender.runtime.daemon import LOOPBACK, is_listening
from tests.processes import WEB_ALONE, Gridtender, eventually


def embedded(gridtender, name):
    return json.loads((gridtender.data_dir / "installation" / f"{name}.json").read_text())


@pytest.mark.long
def test_serve_makes_one_admin_survives_its_services_and_stops_everything(gridtender):
    first = gridtender.start("serve", "--web-processes=2")
    assert first["admin"]["username"] == "admin"
    assert "running already" in gridtender.run("serve", "--port=0").stderr
    assert "whole: 0 entries" in gridtender.run("ledger", "verify").stdout

    servers = [embedded(gridtender, name) for name in ("postgres", "redis")]
    with pytest.raises(psycopg.OperationalError, match="password"):
        psycopg.connect(host=LOOPBACK, port=servers[0]["port"], user="gridtender")
    os.kill(servers[1]["pid"], signal.SIGKILL)
    eventually(lambda: embedded(gridtender, "redis")["pid"] != servers[1]["pid"])
    eventually(lambda: httpx.get(f"{first['url']}/ready/", trust_env=False).is_success)

    assert gridtender.stop_all() == [0]
    ports = [server["port"] for server in servers] + [httpx.URL(first["url"]).port]
    assert not any(map(is_listening, ports))
    assert gridtender.start("serve", *WEB_ALONE)["admin"] is None


def test_a_command_sets_up_an_empty_installation(gridtender, tmp_path):
    (sites := tmp_path / "sites.csv").write_text("site,customer_name\n0001,Bakery\n")
    result = gridtender.run("import_portfolio", sites, "--portfolio=Valley", "--create")
    assert result.returncode == 0, result.stderr
    assert not (gridtender.data_dir / "installation" / "postgres.json").exists()


def test_external_services_are_used_and_the_demo_stays_out_of_them(tmp_path):
    with psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as connection:
        connection.execute("CREATE DATABASE external")
    gridtender = Gridtender(
        tmp_path,
        DATABASE_URL=os.environ["DATABASE_URL"].removesuffix("postgres") + "external",
        REDIS_URL=os.environ["REDIS_URL"].removesuffix("0") + "1",
    )
    try:
        gridtender.start("serve", *WEB_ALONE)
    finally:
        gridtender.stop_all()
    assert not (tmp_path / "installation" / "postgres").exists()
    assert "must not mix" in gridtender.run("demo", "--headless").stderr


@pytest.mark.parametrize("url", ["mysql://x", "postgresql://nobody@127.0.0.1:{port}/none"])
def test_an_unusable_database_is_one_clear_line(tmp_path, url):
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        url = url.format(port=closed.getsockname()[1])
        result = Gridtender(tmp_path, DATABASE_URL=url).run("serve", "--port=0")
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert "DATABASE_URL" in result.stderr
