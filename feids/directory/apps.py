from django.apps import AppConfig


class DirectoryConfig(AppConfig):
    name = "feids.directory"
    label = "directory"
