"""A scratch installation on embedded services of its own, which is gone afterwards.

Django is set up only on entering, so import models inside the `with` block, or in a module that
is imported there. One process can enter once.
"""

import os
import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import django
from django.core.management import call_command
from django.db import connections

from gridtender.runtime.installation import OWN, Installation
from gridtender.runtime.services import Services

SERVICE_URLS = ("DATABASE_URL", "REDIS_URL", "MQTT_URL")


@contextmanager
def scratch_installation() -> Iterator[Installation]:
    """Migrated and empty, whatever the environment names."""
    # So that being told to stop also stops the services.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for name in [*os.environ]:
        if name.startswith("GRIDTENDER_") or name in SERVICE_URLS:
            del os.environ[name]
    with tempfile.TemporaryDirectory(prefix="gridtender-scratch-") as folder:
        os.environ["GRIDTENDER_DATA_DIR"] = folder
        installation = Installation.of_kind(OWN)
        with Services(installation, {}).running() as environment:
            os.environ.update(environment, DJANGO_SETTINGS_MODULE="gridtender.settings")
            django.setup()
            call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
            try:
                yield installation
            finally:
                connections.close_all()
