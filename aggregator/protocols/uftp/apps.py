from importlib import import_module

from django.apps import AppConfig


class UftpConfig(AppConfig):
    name = "aggregator.protocols.uftp"
    label = "uftp"
    verbose_name = "UFTP"

    def ready(self) -> None:
        import_module("aggregator.protocols.uftp.tasks")
