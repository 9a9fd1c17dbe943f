import secrets
from argparse import ArgumentParser
from typing import Any

from django.contrib.auth.models import User

from gridtender.runtime.command import ServerCommand
from gridtender.runtime.database import setting_up
from gridtender.runtime.processes import Crew


@setting_up()
def create_first_admin() -> dict[str, str] | None:
    if User.objects.filter(is_superuser=True).exists():
        return None
    login = {"username": "admin", "password": secrets.token_urlsafe(12)}
    User.objects.create_superuser(login["username"], password=login["password"])
    return login


class Command(ServerCommand):
    help = "Serve your own installation until Ctrl-C."

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        counts = {
            "--web-processes": (Crew.web, range(1, 9), "that serve pages and the API"),
            "--workers": (
                Crew.workers,
                range(33),
                "that plan and settle, and as many that monitor",
            ),
            "--bulk-workers": (Crew.bulk_workers, range(33), "that import and train"),
        }
        for flag, (default, choices, purpose) in counts.items():
            text = f"processes {purpose}; default {default}"
            parser.add_argument(
                flag, type=int, default=default, choices=choices, metavar="N", help=text
            )

    def handle(self, *args: Any, **options: Any) -> None:
        crew = Crew(options["web_processes"], options["workers"], options["bulk_workers"])
        with self.prepared(options["host"], options["port"], crew) as server, server.running():
            # Only now, so that a failed start cannot swallow the one showing of the password.
            admin = create_first_admin()
            text = f"Gridtender is at {server.url}. Ctrl-C stops it."
            if admin:
                text += "\nSign in as {username} with {password} (shown only once).".format(**admin)
            self.announce({"url": server.url, "admin": admin}, text, as_json=options["json"])
            server.watch()
