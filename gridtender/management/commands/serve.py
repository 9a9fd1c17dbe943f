import secrets
from argparse import ArgumentParser
from typing import Any

from django.contrib.auth.models import User

from gridtender.runtime.command import ServerCommand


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
        parser.add_argument(
            "--web-processes", type=int, default=1, choices=range(1, 9), help="each uses one core"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        prepared = self.prepared(options["host"], options["port"], options["web_processes"])
        with prepared as server, server.running():
            # Only now, so that a failed start cannot swallow the one showing of the password.
            admin = create_first_admin()
            text = f"Gridtender is at {server.url}. Ctrl-C stops it."
            if admin:
                text += "\nSign in as {username} with {password} (shown only once).".format(**admin)
            self.announce({"url": server.url, "admin": admin}, text, as_json=options["json"])
            server.watch()
