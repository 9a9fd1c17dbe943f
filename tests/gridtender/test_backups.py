"""Backups, restores and upgrades, through the real commands."""

import json
import os
import subprocess
from zipfile import ZipFile

import psycopg
import pytest
from django.core.management import call_command
from django.db import connection

from gridtender.backups.archive import _opened
from gridtender.runtime.database import migrate
from gridtender.runtime.installation import OWN, Installation
from gridtender.runtime.postgres import programs, site_packages
from gridtender.runtime.services import Services
from tests.nodes import enrolled
from tests.processes import WEB_ALONE, Gridtender, api_client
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


def schema_of(database):
    """Without the names of constraints and indexes, which Django derives from their history."""
    # Django's own migrations differ from its models in the width of three ids.
    in_public = "relnamespace = 'public'::regnamespace AND NOT relispartition"
    in_public += " AND relname !~ '^auth_'"
    return set(
        database.execute(
            f"""SELECT relname::text, concat_ws(' ', relkind, attname, attnotnull, attidentity,
                                               format_type(atttypid, atttypmod))
                FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
                WHERE {in_public} AND relkind IN ('r', 'p') AND attnum > 0 AND NOT attisdropped
                UNION SELECT relname, pg_get_constraintdef(each.oid) FROM pg_class
                JOIN pg_constraint each ON conrelid = pg_class.oid WHERE {in_public}
                UNION SELECT relname, regexp_replace(pg_get_indexdef(indexrelid), 'X .* ON', '')
                FROM pg_class JOIN pg_index ON indrelid = pg_class.oid WHERE {in_public}
                UNION SELECT relname, pg_get_triggerdef(each.oid) FROM pg_class
                JOIN pg_trigger each ON tgrelid = pg_class.oid WHERE NOT tgisinternal"""
        ).fetchall()
    )


def test_the_first_release_is_upgraded_backed_up_and_moved_elsewhere(db, gridtender, tmp_path):
    # The folder as that release left it.
    folder, facts = gridtender.data_dir / OWN, facts_of(RELEASES[0])
    with ZipFile(HERE / f"{RELEASES[0]}.zip") as archive:
        archive.extractall(folder)
    with services_of(gridtender) as urls:
        load = [programs(site_packages()) / "pg_restore", "-d", urls["DATABASE_URL"]]
        subprocess.run([*load, folder / "database.dump"], check=True)
        assert "Start `gridtender serve` once" in gridtender.run("ledger", "verify").stderr
        server = gridtender.start("serve", *WEB_ALONE)
    [before_upgrade] = folder.glob("before-upgrade-*.zip")
    assert _opened(before_upgrade).read("secret.key") == (folder / "secret.key").read_bytes()
    with api_client(server["url"], facts["token"]) as api:
        for route, results in facts["answers"].items():
            assert still_says(api.get(route).json()["results"], results), route

    with services_of(gridtender) as urls, psycopg.connect(urls["DATABASE_URL"]) as upgraded:
        assert schema_of(upgraded) == schema_of(connection.connection)

    backup = tmp_path / "backup.zip"
    assert gridtender.run("backup", backup).returncode == 0
    assert backup.stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="exists already"):
        call_command("backup", backup)

    other = Gridtender(tmp_path / "other")
    entries = facts["rows"]["blockchain_entry"]
    with services_of(other):
        restored = other.run("restore", backup, "--json")
        assert json.loads(restored.stdout) == {"ledger_valid": True, "entries": entries}
        assert_holds_all_of(RELEASES[0], other)
    for key in ("secret.key", "ledger-keys/signing-key.json"):
        assert (other.data_dir / OWN / key).read_bytes() == (folder / key).read_bytes()


@pytest.mark.parametrize("release", RELEASES[1:])
def test_each_later_release_opens_whole(gridtender, release):
    with services_of(gridtender):
        restored = gridtender.run("restore", HERE / f"{release}.zip", "--json")
        assert json.loads(restored.stdout)["ledger_valid"], restored.stderr
        assert_holds_all_of(release, gridtender)


def test_stored_contracts_keep_their_terms_and_the_indices_know_what_they_counted(gridtender):
    with services_of(gridtender) as urls:
        assert gridtender.run("restore", HERE / "0.2.zip").returncode == 0
        with psycopg.connect(urls["DATABASE_URL"]) as database:
            rules = "SELECT DISTINCT settlement_rule, forgives_baseline_error"
            site_terms, dso_terms, shares = (
                database.execute(query).fetchall()
                for query in (
                    f"{rules}, never_owes, baseline_method FROM feids_sitecontract",
                    f"{rules} FROM aggregator_dsocontract",
                    "SELECT delivered_share FROM feids_indexchange ORDER BY site_id",
                )
            )
    assert site_terms == [("per_interval", False, False, "mean_of_10")]
    assert dso_terms == [("per_interval", False)]
    assert shares == [(1,), (0.5,), (1,)]


def test_no_backup_is_written_with_a_key_that_opens_nothing(scene, settings, tmp_path):
    enrolled(scene.add_site("a", history_days=0))
    settings.SECRET_KEY = "that of another shell"
    with pytest.raises(InputError, match="another secret key"):
        call_command("backup", tmp_path / "backup.zip")
    assert not (tmp_path / "backup.zip").exists()


def test_an_upgrade_seals_the_secrets_that_were_in_the_clear(gridtender, tmp_path):
    folder, app_key = gridtender.data_dir / OWN, b"12345678901234567890".hex()
    with ZipFile(HERE / "0.2.zip") as archive:
        archive.extractall(folder)
    with services_of(gridtender) as urls:
        load = [programs(site_packages()) / "pg_restore", "-d", urls["DATABASE_URL"]]
        subprocess.run([*load, folder / "database.dump"], check=True)
        with psycopg.connect(urls["DATABASE_URL"]) as database:
            database.execute(
                f"""INSERT INTO aggregator_peer (
                        pseudonym, point_id, name, url, secret, secret_digest, max_kw,
                        asking_price_per_mwh, certificate, allow_private
                    ) VALUES (gen_random_uuid(), 1, 'p', 'p', 'gtp_theirs', 'd', 1, 1, '', false);
                    INSERT INTO otp_totp_totpdevice (
                        user_id, name, confirmed, key, step, t0, digits, tolerance, drift, last_t,
                        throttling_failure_count
                    ) VALUES (1, 'app', true, '{app_key}', 30, 0, 6, 1, 0, 77, 0);
                    INSERT INTO otp_static_staticdevice (
                        id, user_id, name, confirmed, throttling_failure_count
                    ) VALUES (5, 1, 'recovery', true, 0);
                    INSERT INTO otp_static_statictoken (device_id, token) VALUES (5, 'abcdefgh')"""
            )
        assert gridtender.run("backup", tmp_path / "old.zip").returncode == 0
    with services_of(other := Gridtender(tmp_path / "other")) as urls:
        assert other.run("restore", tmp_path / "old.zip").returncode == 0
        dump = [programs(site_packages()) / "pg_dump", urls["DATABASE_URL"]]
        stored = subprocess.run(dump, capture_output=True, text=True, check=True).stdout
        assert [each for each in ("gtp_theirs", app_key, "abcdefgh") if each in stored] == []
        asked = (
            "app = Authenticator.objects.get(user=1);"
            "print(Peer.objects.get().secret, app.bin_key.hex(), app.last_t,"
            " RecoveryCodes.objects.get(user=1).verify_token('abcdefgh'))"
        )
        answer = other.run("shell", "-v0", "-c", asked)
        assert answer.stdout.split() == ["gtp_theirs", app_key, "77", "True"], answer.stderr


def test_an_upgrades_backup_is_deleted_after_four_weeks(db, monkeypatch, tmp_path):
    monkeypatch.setenv("GRIDTENDER_DATA_DIR", str(tmp_path))
    days_old = {
        "before-upgrade-33.zip": 29,
        ".before-upgrade-33.zip.0a1b2c3d": 29,
        "before-upgrade-50.zip": 27,
        "mine.zip": 400,
    }
    for name, days in days_old.items():
        (path := Installation.of_kind(OWN).path(name)).touch()
        os.utime(path, (0, path.stat().st_mtime - days * 86_400))
    migrate()
    assert {path.name for path in path.parent.glob("*.zip*")} == {
        "before-upgrade-50.zip",
        "mine.zip",
    }


def rewritten(tmp_path, **changes):
    with ZipFile(HERE / f"{RELEASES[0]}.zip") as old, ZipFile(tmp_path / "new.zip", "w") as new:
        manifest = json.loads(old.read("manifest.json")) | changes
        for name in old.namelist():
            new.writestr(name, json.dumps(manifest) if name == "manifest.json" else old.read(name))
    return tmp_path / "new.zip"


def test_a_file_that_cannot_be_restored_is_refused_with_the_reason(db, tmp_path):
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
    with pytest.raises(InputError, match="not empty"):
        call_command("restore", HERE / f"{RELEASES[0]}.zip")
    with pytest.raises(InputError, match="No such file"):
        _opened(tmp_path / "none.zip")
