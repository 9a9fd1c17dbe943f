from importlib import import_module

from django.apps import AppConfig


class FeidsConfig(AppConfig):
    name = "feids"

    def ready(self) -> None:
        import_module("feids.directory.enrolment")
        import_module("feids.readings.deliveries")
        import_module("feids.readings.imports.tasks")
        import_module("feids.readings.upgrade")
