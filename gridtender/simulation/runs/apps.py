from django.apps import AppConfig


class RehearsalsConfig(AppConfig):
    name = "gridtender.simulation.runs"
    label = "rehearsals"
