from importlib import import_module

from django.apps import AppConfig


class OpenAdr3Config(AppConfig):
    name = "feids.openadr3"
    verbose_name = "OpenADR 3.1"

    def ready(self) -> None:
        import_module("feids.openadr3.notifications")
