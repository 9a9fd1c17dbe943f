"""Gives a process its PostgreSQL and Redis, whether they are external or embedded."""

import fcntl
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache

from gridtender.runtime.daemon import Daemon
from gridtender.runtime.installation import SECRET_KEY_FILE, Installation
from gridtender.runtime.postgres import Postgres
from gridtender.runtime.valkey import Valkey

EMBEDDED = {"DATABASE_URL": Postgres, "REDIS_URL": Valkey}


class Services:
    """The embedded servers that stand in for the URLs which `environment` does not name."""

    def __init__(self, installation: Installation, environment: Mapping[str, str]) -> None:
        self.installation = installation
        self.daemons: dict[str, Daemon] = {
            variable: daemon(installation)
            for variable, daemon in EMBEDDED.items()
            if not environment.get(variable)
        }

    @staticmethod
    @cache
    def of(installation: Installation) -> "Services":
        """This process's services, as chosen by the environment that it was started with."""
        return Services(installation, os.environ)

    def start(self) -> dict[str, str]:
        """Start whatever is not running, and return the variables that lead settings to it."""
        with self.installation.locked("services"):
            urls = {variable: daemon.start() for variable, daemon in self.daemons.items()}
        secret_key = os.environ.get("GRIDTENDER_SECRET_KEY")
        return {
            **urls,
            "GRIDTENDER_KIND": self.installation.kind,
            "GRIDTENDER_SECRET_KEY": secret_key or self.installation.secret(SECRET_KEY_FILE),
        }

    @contextmanager
    def running(self) -> Iterator[dict[str, str]]:
        """Share the servers with the installation's other commands; the last one out stops them."""
        with self.installation.path("users.lock").open("a") as users:
            fcntl.flock(users, fcntl.LOCK_SH)
            try:
                yield self.start()
            finally:
                with self.installation.locked("services"), suppress(BlockingIOError):
                    fcntl.flock(users, fcntl.LOCK_UN)
                    fcntl.flock(users, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    for daemon in self.daemons.values():
                        daemon.stop()
