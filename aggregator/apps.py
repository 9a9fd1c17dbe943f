from importlib import import_module

from django.apps import AppConfig


class AggregatorConfig(AppConfig):
    name = "aggregator"

    def ready(self) -> None:
        import_module("aggregator.bookings.leaving")
        import_module("aggregator.events.tasks")
        import_module("aggregator.events.watching")
        import_module("aggregator.notices.event_mail")
        import_module("aggregator.notices.payment_mail")
        import_module("aggregator.protocols.peers.desk")
