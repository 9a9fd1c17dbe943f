from django.apps import AppConfig


class OpenAdr2Config(AppConfig):
    name = "feids.openadr2"
    verbose_name = "OpenADR 2.0b"
