"""Judges the readings that a release stored without a quality.

A migration cannot do that itself, as the store works only on the newest tables.
"""

from typing import Any

from django.apps import AppConfig
from django.db import connection
from django.db.migrations.executor import MigrationExecutor
from django.db.models.signals import post_migrate
from django.dispatch import receiver

from feids.readings.suspects import follow_ratings


@receiver(post_migrate)
def _judge_stored_readings(sender: AppConfig, plan: Any = None, **_: Any) -> None:
    if sender.label == "feids" and plan:
        executor = MigrationExecutor(connection)
        if not executor.migration_plan(executor.loader.graph.leaf_nodes()):
            follow_ratings()
