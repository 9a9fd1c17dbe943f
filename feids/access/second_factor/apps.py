from django.apps import AppConfig


class SecondFactorConfig(AppConfig):
    name = "feids.access.second_factor"
    label = "second_factor"
