from typing import IO, Any

from django.core.management.base import CommandParser

from feids.models import Portfolio, Upload
from feids.readings.imports.command import ImportCommand
from feids.readings.imports.preview import Delivery
from timeseries.errors import InputError


class Command(ImportCommand):
    help = "Store the readings in meter files. Importing a file twice changes nothing."
    kind = Upload.Kind.READINGS

    def add_arguments(self, parser: CommandParser) -> None:
        super().add_arguments(parser)
        add = parser.add_argument_group("where no id or file name leads to the site").add_argument
        add("--site", metavar="REFERENCE", help="of files with one meter")
        add("--meter", metavar="ID=REFERENCE", action="append", default=[], help="repeatable")
        add("--skip-unmatched", action="store_true", help="leave out meters that have no site")
        parser.add_argument(
            "--asset",
            metavar="REFERENCE",
            help="the files are from this asset's meter at each site",
        )

    def delivery(
        self, portfolio: Portfolio, file: IO[bytes], name: str, options: dict[str, Any]
    ) -> Delivery:
        def site_id(reference: str, option: str) -> int:
            if site := portfolio.sites.filter(reference=reference).first():
                return site.pk
            raise InputError(f"{portfolio} has no site {reference!r}.", field=option)

        pairs = (pair.rpartition("=") for pair in options["meter"])
        return Delivery(
            portfolio,
            file,
            name,
            options=options,
            choices={meter: site_id(site, "meter") if site else None for meter, _, site in pairs},
            site_id=options["site"] and site_id(options["site"], "site"),
        )
