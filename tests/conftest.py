import os


def pytest_configure(config):
    os.environ["DJANGO_SETTINGS_MODULE"] = "gridtender.settings"
    import django

    django.setup()
