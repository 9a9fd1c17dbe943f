from importlib import import_module

from django.apps import AppConfig


class AggregatorConfig(AppConfig):
    name = "aggregator"

    def ready(self) -> None:
        import_module("aggregator.events.tasks")
        import_module("aggregator.events.watching")
        import_module("aggregator.protocols.peers.desk")
