from importlib import import_module

from django.apps import AppConfig


class WebhooksConfig(AppConfig):
    name = "aggregator.protocols.webhooks"
    label = "webhooks"

    def ready(self) -> None:
        import_module("aggregator.protocols.webhooks.news")
