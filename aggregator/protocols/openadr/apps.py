from django.apps import AppConfig


class DsoVenConfig(AppConfig):
    name = "aggregator.protocols.openadr"
    label = "dso_ven"
    verbose_name = "OpenADR VEN for DSOs"
