from importlib import import_module

from django.apps import AppConfig


class OpenAdr3Config(AppConfig):
    name = "feids.protocols.openadr.v3"
    label = "openadr3"
    verbose_name = "OpenADR 3.1"

    def ready(self) -> None:
        import_module("feids.protocols.openadr.v3.notifications")
