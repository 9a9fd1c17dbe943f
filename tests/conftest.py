"""Every run gets its own PostgreSQL and Redis, whatever the environment names."""

import gc
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

import django
import psycopg
import pytest

from gridtender.runtime.installation import OWN, Installation
from gridtender.runtime.services import Services

# In a parallel run, none of these should be left for the end, with the other processes idle.
LONGEST = ("test_demo.py", "test_every_", "tests/gridtender/test_", "peer", "test_agents.py")
# These race the wall clock at sixty times its speed, so they take turns.
FAST_CLOCK = ("tests/gridtender/simulation/test_demo.py", "tests/gridtender/test_faults.py")


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    """A file's tests share fixtures, and so a process."""
    for item in items:
        file = item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group("fast-clock" if file in FAST_CLOCK else file))
    yield
    items.sort(key=lambda item: [part not in item.nodeid.partition("::")[0] for part in LONGEST])
    # What has been imported stays, and the collector need not walk it again and again.
    gc.freeze()


def pytest_configure(config):
    # What only hands out tests needs none, and its workers would inherit the addresses.
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        return
    stack = ExitStack()
    config.add_cleanup(stack.close)
    for name in [*os.environ]:
        if name.startswith("GRIDTENDER_") or name in ("DATABASE_URL", "REDIS_URL", "MQTT_URL"):
            del os.environ[name]
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gridtender-test-")))
    os.environ |= {"GRIDTENDER_DATA_DIR": str(folder), "GRIDTENDER_TIME_ZONE": "UTC"}
    os.environ |= stack.enter_context(Services(Installation.of_kind(OWN), {}).running())
    with psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as database:
        # Nothing in it has to outlive a power cut.
        database.execute("ALTER SYSTEM SET fsync = off")
        database.execute("SELECT pg_reload_conf()")
    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    config.pluginmanager.import_plugin("tests.fixtures")
    config.pluginmanager.import_plugin("tests.mosquitto")
