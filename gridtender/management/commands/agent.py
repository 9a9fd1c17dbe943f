from typing import Any

from django.core.management import BaseCommand

from gridtender.cli import run_agent
from site_agent import command


class Command(BaseCommand):
    """So that `help` knows of the agent, which `gridtender.cli` starts before it loads Django."""

    def create_parser(self, prog_name: str, subcommand: str, **options: Any) -> Any:
        return command.parser()

    def run_from_argv(self, argv: list[str]) -> None:
        run_agent(argv[2:])
