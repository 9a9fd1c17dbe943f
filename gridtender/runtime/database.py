"""Bringing the database's tables up to this version."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from django.apps import apps
from django.conf import settings
from django.core.management import call_command
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from timeseries.errors import InputError


def migrate(*, is_backed_up: bool = False) -> None:
    # These need Django set up; the command line imports this module before it is.
    from feids.sealed import reseal
    from gridtender.backups.upgrades import back_up_embedded, forget_upgrade_backups
    from gridtender.models import claim_database

    old_secret_key = os.environ.get("GRIDTENDER_OLD_SECRET_KEY", "")
    with setting_up():
        executor = MigrationExecutor(connection)
        if _is_behind(executor):
            # The backup keeps the present key, and a migration may seal more under it.
            reseal(old_secret_key)
            if executor.loader.applied_migrations and not is_backed_up:
                back_up_embedded(len(executor.loader.applied_migrations))
            call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
        claim_database(settings.KIND)
        reseal(old_secret_key)
    forget_upgrade_backups()


def require_tables() -> None:
    """An empty installation is set up on the spot. An upgrade waits for the server's restart."""
    executor = MigrationExecutor(connection)
    if not _is_behind(executor):
        return
    if executor.loader.applied_migrations or settings.IS_DEMO:
        command = "demo" if settings.IS_DEMO else "serve"
        raise InputError(
            f"The {settings.KIND} is not set up for this version yet. "
            f"Start `gridtender {command}` once."
        )
    migrate()


@contextmanager
def setting_up() -> Iterator[None]:
    """Machines that share a database, and start together, take turns."""
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_lock(hashtext('setting up'))")
        try:
            yield
        finally:
            if connection.is_usable():
                cursor.execute("SELECT pg_advisory_unlock(hashtext('setting up'))")


def _is_behind(executor: MigrationExecutor) -> bool:
    loader = executor.loader
    unknown = loader.applied_migrations.keys() - loader.disk_migrations.keys()
    if any(label in apps.app_configs for label, _ in unknown):
        raise InputError("A newer Gridtender has upgraded this database. Upgrade this machine too.")
    return bool(executor.migration_plan(loader.graph.leaf_nodes()))
