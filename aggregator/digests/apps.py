from django.apps import AppConfig


class DigestsConfig(AppConfig):
    name = "aggregator.digests"
    label = "digests"
