from importlib import import_module

from django.apps import AppConfig


class GridtenderConfig(AppConfig):
    name = "gridtender"

    def ready(self) -> None:
        # Tasks are sent through whichever Celery app exists when they are called.
        import_module("gridtender.celery").app.set_default()
        import_module("gridtender.backups.upgrades")
        import_module("gridtender.runtime.heartbeat")
        import_module("gridtender.telemetry.tasks")
        import_module("gridtender.console.operations.refreshing")
