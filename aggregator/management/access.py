"""What the `people` and `tokens` commands share."""

import json
from argparse import ArgumentParser
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.core.management import BaseCommand

from aggregator.management.portfolios import add_portfolio_option, find_portfolio
from feids.access.people import Holding, find_target, people
from feids.models.roles import Role
from timeseries.errors import InputError

Facts = dict[str, Any]


class AccessCommand(BaseCommand):
    """Each action is a method that returns facts, printed one line a record, or as JSON."""

    requires_system_checks = []

    @staticmethod
    def add_action(actions: Any, name: str, help: str) -> ArgumentParser:
        parser = actions.add_parser(name, help=help)
        parser.add_argument("--json", action="store_true")
        return parser

    @staticmethod
    def add_role_options(parser: ArgumentParser) -> None:
        parser.add_argument("role", choices=Role.values)
        add_portfolio_option(parser)
        parser.add_argument(
            "--over", default="", help="a customer's or site's reference, or a DSO's name"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            result = getattr(self, "do_" + options["action"].replace("-", "_"))(options)
        except ValidationError as error:
            raise InputError(" ".join(error.messages)) from None
        if options["json"]:
            self.stdout.write(json.dumps(result, default=str))
            return
        for facts in result if isinstance(result, list) else [result]:
            cells = (", ".join(v) if isinstance(v, list) else str(v) for v in facts.values())
            self.stdout.write("\t".join(cells))


def find_holding(options: Facts) -> Holding:
    role = Role(options["role"])
    try:
        return Holding(
            role, find_target(find_portfolio(options["portfolio"]), role, options["over"])
        )
    except InputError as error:
        raise InputError(f"--over: {error}" if error.field == "over" else str(error)) from None


def find_person(username: str) -> User:
    person = people(User.objects.filter(username=username)).first()
    if person is None:
        raise InputError(f"Nobody has the username {username}.")
    return person
