"""Backups, restores and upgrades, through the real commands."""

import json
import os
import subprocess
from zipfile import ZipFile

import psycopg
import pytest

from gridtender.backups.archive import _opened
from gridtender.runtime.installation import OWN, Installation
from gridtender.runtime.postgres import programs, site_packages
from gridtender.runtime.services import Services
from tests.processes import Gridtender, api_client
from tests.releases.record import HERE, row_counts
from timeseries.errors import InputError

RELEASES = sorted(path.stem for path in HERE.glob("*.zip"))


def facts_of(release):
    return json.loads((HERE / f"{release}.json").read_text())


def services_of(gridtender):
    return Services(Installation(OWN, gridtender.data_dir / OWN), {}).running()


def still_says(now, then):
    """A later version may add keys."""
    if isinstance(then, dict):
        return all(key in now and still_says(now[key], then[key]) for key in then)
    if isinstance(then, list):
        return len(now) == len(then) and all(map(still_says, now, then))
    return now == then


def assert_holds_all_of(release, gridtender):
    stored = facts_of(release)["rows"]
    with services_of(gridtender) as urls, psycopg.connect(urls["DATABASE_URL"]) as database:
        counts = row_counts(database, stored)
    assert [table for table in stored if counts[table] < stored[table]] == []


def test_the_first_release_is_backed_up_upgraded_and_moved_to_another_machine(gridtender, tmp_path):
    # The folder as that release left it.
    folder, facts = gridtender.data_dir / OWN, facts_of(RELEASES[0])
    with ZipFile(HERE / f"{RELEASES[0]}.zip") as archive:
        archive.extractall(folder)
    with services_of(gridtender) as urls:
        load = [programs(site_packages()) / "pg_restore", "-d", urls["DATABASE_URL"]]
        subprocess.run([*load, folder / "database.dump"], check=True)
    assert "Start `gridtender serve` once" in gridtender.run("ledger", "verify").stderr

    server = gridtender.start("serve", "--workers=0", "--bulk-workers=0")
    [before_upgrade] = folder.glob("before-upgrade-*.zip")
    assert _opened(before_upgrade).read("secret.key") == (folder / "secret.key").read_bytes()
    with api_client(server["url"], facts["token"]) as api:
        for route, results in facts["answers"].items():
            assert still_says(api.get(route).json()["results"], results), route

    backup = tmp_path / "backup.zip"
    assert gridtender.run("backup", backup).returncode == 0
    assert backup.stat().st_mode & 0o077 == 0
    assert "exists already" in gridtender.run("backup", backup).stderr

    other = Gridtender(tmp_path / "other")
    entries = facts["rows"]["blockchain_entry"]
    with services_of(other):
        restored = other.run("restore", backup, "--json")
        assert json.loads(restored.stdout) == {"ledger_valid": True, "entries": entries}
        assert "not empty" in other.run("restore", backup).stderr
        assert_holds_all_of(RELEASES[0], other)
    for key in ("secret.key", "ledger-keys/signing-key.json"):
        assert (other.data_dir / OWN / key).read_bytes() == (folder / key).read_bytes()


@pytest.mark.parametrize("release", RELEASES[1:])
def test_each_later_release_opens_whole(gridtender, release):
    with services_of(gridtender):
        restored = gridtender.run("restore", HERE / f"{release}.zip", "--json")
        assert json.loads(restored.stdout)["ledger_valid"], restored.stderr
        assert_holds_all_of(release, gridtender)


def rewritten(tmp_path, **changes):
    with ZipFile(HERE / f"{RELEASES[0]}.zip") as old, ZipFile(tmp_path / "new.zip", "w") as new:
        manifest = json.loads(old.read("manifest.json")) | changes
        for name in old.namelist():
            new.writestr(name, json.dumps(manifest) if name == "manifest.json" else old.read(name))
    return tmp_path / "new.zip"


def test_a_file_that_cannot_be_restored_is_refused_with_the_reason(tmp_path):
    whole = (HERE / f"{RELEASES[0]}.zip").read_bytes()
    flipped = whole[:9000] + bytes([whole[9000] ^ 1]) + whole[9001:]
    for content in (b"", os.urandom(999), whole[:-500], flipped):
        (tmp_path / "bad.zip").write_bytes(content)
        with pytest.raises(InputError, match="not a whole Gridtender backup"):
            _opened(tmp_path / "bad.zip")
    with pytest.raises(InputError, match="newer Gridtender"):
        _opened(rewritten(tmp_path, format=2))
    with pytest.raises(InputError, match="holds the demo"):
        _opened(rewritten(tmp_path, kind="demo"))
    with pytest.raises(InputError, match="No such file"):
        _opened(tmp_path / "none.zip")
