from typing import Any

from django.apps import apps
from django.core.management.commands import migrate
from django.db import DEFAULT_DB_ALIAS, connections, transaction
from django.db.migrations import RunSQL
from django.db.migrations.executor import MigrationExecutor


class Command(migrate.Command):
    """Django's own, but that an empty database gets its tables in one pass.

    Replaying every migration takes ten times as long. A test checks that both ways end alike.
    """

    def handle(self, *args: Any, **options: Any) -> None:
        connection = connections[options.get("database", DEFAULT_DB_ALIAS)]
        is_plain = not any(
            options[flag] for flag in ("app_label", "check_unapplied", "fake", "plan")
        )
        if is_plain and not connection.introspection.table_names():
            with transaction.atomic(connection.alias):
                _create_tables(connection)
        super().handle(*args, **options)


def _create_tables(connection: Any) -> None:
    executor = MigrationExecutor(connection)
    plan = [step for step, _ in executor.migration_plan(executor.loader.graph.leaf_nodes())]
    with connection.schema_editor() as editor:
        for model in apps.get_models():
            if model._meta.can_migrate(connection):
                editor.create_model(model)
    # The partitions and triggers, of which the models know nothing.
    with connection.schema_editor() as editor:
        for operation in (operation for step in plan for operation in step.operations):
            if isinstance(operation, RunSQL):
                operation._run_sql(editor, operation.sql)  # type: ignore[attr-defined]
    for step in plan:
        executor.recorder.record_applied(step.app_label, step.name)
