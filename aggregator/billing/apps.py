from importlib import import_module

from django.apps import AppConfig


class BillingConfig(AppConfig):
    name = "aggregator.billing"
    label = "billing"

    def ready(self) -> None:
        import_module("aggregator.billing.retention")
