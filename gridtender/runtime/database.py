"""Bringing the database's tables up to this version."""

from django.conf import settings
from django.core.management import call_command
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from gridtender.runtime.installation import Installation
from timeseries.errors import InputError


def migrate() -> None:
    from gridtender.models import claim_database  # Needs Django set up; the command line does not.

    with Installation.of_kind(settings.KIND).locked("migrate"):
        call_command("migrate", verbosity=0, interactive=False, skip_checks=True)
        claim_database(settings.KIND)


def require_tables() -> None:
    """An empty installation is set up on the spot. An upgrade waits for the server's restart."""
    executor = MigrationExecutor(connection)
    if not executor.migration_plan(executor.loader.graph.leaf_nodes()):
        return
    if executor.loader.applied_migrations or settings.IS_DEMO:
        command = "demo" if settings.IS_DEMO else "serve"
        raise InputError(
            f"The {settings.KIND} is not set up for this version yet. "
            f"Start `gridtender {command}` once."
        )
    migrate()
