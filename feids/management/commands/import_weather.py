from django.core.management.base import CommandParser

from feids.models import Upload
from feids.readings.imports.command import ImportCommand


class Command(ImportCommand):
    help = (
        "Store temperature, cloud_cover, irradiance and wind from tables. "
        "--column is such as temperature=T2M."
    )
    kind = Upload.Kind.WEATHER

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        parser.add_argument(
            "--units", action="append", default=[], help="such as wind=km/h; repeatable"
        )
