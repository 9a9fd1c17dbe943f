from importlib import import_module

from django.apps import AppConfig


class AggregatorConfig(AppConfig):
    name = "aggregator"

    def ready(self) -> None:
        import_module("aggregator.receivers")
        import_module("aggregator.monitoring.tasks")
        import_module("aggregator.peers.desk")
