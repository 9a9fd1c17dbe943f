from django.apps import AppConfig


class OpenAdr2Config(AppConfig):
    name = "feids.protocols.openadr.v2"
    label = "openadr2"
    verbose_name = "OpenADR 2.0b"
