import math
from argparse import ArgumentParser
from base64 import b64encode
from datetime import timedelta
from typing import Any

from django.core.management.base import BaseCommand

from feids.access.changes import COMMAND_LINE
from feids.communities.models import Community
from feids.communities.operations import FURTHEST_AHEAD, CapOrder, set_caps
from feids.communities.publishing import publish
from feids.fields import MAX_POWER_KW
from timeseries import clock
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Print a community's signed cap, for any one agent's cap_file. Needs no web server."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("community", type=int, help="its id, as in its page's address")
        parser.add_argument("--kw", type=float, help="first set the cap to this, from now")
        parser.add_argument("--hours", type=float, default=1.0, help="for this long (default 1)")

    def handle(self, *args: Any, **options: Any) -> None:
        community, power_kw, hours = publish(options["community"]), options["kw"], options["hours"]
        if community is None:
            known = ", ".join(f"{each.pk} ({each})" for each in Community.objects.all())
            raise InputError(f"There is no such community. There are: {known or 'none'}.")
        if power_kw is not None:
            if math.isnan(power_kw) or abs(power_kw) > MAX_POWER_KW:
                raise InputError(f"--kw must be within {MAX_POWER_KW:,} of zero.")
            if not 0 < hours < FURTHEST_AHEAD.days * 24:
                raise InputError(f"--hours must be above 0, and under {FURTHEST_AHEAD.days} days.")
            order = CapOrder(clock.now(), clock.now() + timedelta(hours=hours), power_kw)
            community = set_caps(community, [order], COMMAND_LINE)
        self.stdout.write(b64encode(community.signed_cap).decode())
