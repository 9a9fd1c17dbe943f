from django.apps import AppConfig


class CommunitiesConfig(AppConfig):
    name = "feids.communities"
    label = "communities"
