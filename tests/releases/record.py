"""Stores a small simulated installation, for later versions to open.

    .venv/bin/python -m tests.releases.record NAME

Its keys and its token are made up on the spot, and guard nothing.
"""

import json
import sys
from pathlib import Path

import pytest
from django.db import connection
from django.test.utils import setup_test_environment

from gridtender.runtime.scratch import scratch_installation

HERE = Path(__file__).parent


def row_counts(cursor, tables):
    return {t: cursor.execute(f'SELECT count(*) FROM "{t}"').fetchone()[0] for t in tables}


def record(name):
    from blockchain.sealing import rotate_key
    from feids.access.changes import COMMAND_LINE
    from feids.access.tokens import issue_token
    from feids.directory.groups import save_group, set_member
    from feids.directory.models import Group
    from feids.models.roles import Role
    from gridtender.backups.archive import write_backup
    from gridtender.models import claim_database
    from tests.communities import community_of
    from tests.fixtures import WEDNESDAY_NOON, StoppedClock
    from tests.nodes import enrolled
    from tests.scene import DAY, Scene

    setup_test_environment()
    claim_database("installation")
    time = StoppedClock(pytest.MonkeyPatch())
    time.set(WEDNESDAY_NOON)
    scene = Scene(time)
    for reference in ("0001", "0002", "0003"):
        scene.add_site(reference)
    scene.deliver(event := scene.request(-120), **{"0002": 0.5})
    scene.request(-60, type(event.window)(event.start + DAY, event.end + DAY))
    rotate_key()
    group = save_group(Group(portfolio=scene.portfolio, name="Street"), COMMAND_LINE)
    set_member(group, enrolled(scene.portfolio.sites.first()).node, COMMAND_LINE)
    community_of(group)
    token = issue_token(scene.user(Role.ADMIN), Role.ADMIN, "stored", lifetime=36500 * DAY)
    api = scene.api(Role.ADMIN, scene.portfolio)
    routes = ("congestion-requests/", "sites/", "statements/", "ledger-entries/")
    facts = {
        "token": token,
        "answers": {route: api.get(f"/api/v1/{route}").json()["results"] for route in routes},
        "rows": row_counts(connection.connection.cursor(), connection.introspection.table_names()),
    }
    write_backup(HERE / f"{name}.zip")
    (HERE / f"{name}.zip").chmod(0o644)
    (HERE / f"{name}.json").write_text(json.dumps(facts, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    with scratch_installation():
        record(sys.argv[1])
