import os
import sys

from django.core.management import execute_from_command_line

from timeseries.errors import InputError


def main() -> None:
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "gridtender.settings")
    try:
        execute_from_command_line(["gridtender", *sys.argv[1:]])
    except InputError as error:
        sys.exit(f"Error: {error}")
