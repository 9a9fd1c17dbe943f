from django.apps import AppConfig


class MappingsConfig(AppConfig):
    name = "feids.protocols.mappings"
    label = "mappings"
