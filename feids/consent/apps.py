from importlib import import_module

from django.apps import AppConfig


class ConsentConfig(AppConfig):
    name = "feids.consent"

    def ready(self) -> None:
        import_module("feids.consent.calendar_links")
