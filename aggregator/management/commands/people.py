from argparse import ArgumentParser

from django.conf import settings
from django.contrib.auth.models import User

from aggregator.management.access import AccessCommand, Facts, find_holding, find_person
from feids.access.changes import COMMAND_LINE
from feids.access.passwords import reset_path
from feids.access.people import add_person, grant_role, holdings, people, revoke_role, update_person
from feids.access.second_factor.devices import remove_devices
from timeseries.errors import InputError


class Command(AccessCommand):
    help = "List and add people, grant and revoke their roles, and hand out reset links."

    def add_arguments(self, parser: ArgumentParser) -> None:
        actions = parser.add_subparsers(dest="action", required=True)
        self.add_action(actions, "list", "everyone, with their roles")
        for name, help in {
            "add": "add a person, and print the link that sets their password",
            "grant": "give a role",
            "revoke": "take a role away",
            "reset-link": "print a link that sets a new password",
            "reset-second-factor": "remove a second factor that was lost",
            "deactivate": "shut them out, and end their sign-ins and tokens for good",
            "activate": "let them in again",
        }.items():
            action = self.add_action(actions, name, help)
            action.add_argument("username")
            if name in ("add", "grant", "revoke"):
                self.add_role_options(action)
            if name == "add":
                action.add_argument("--email", default="")

    def do_list(self, options: Facts) -> list[Facts]:
        return _described(*people(User.objects.all()))

    def do_add(self, options: Facts) -> Facts:
        add_person(options["username"], options["email"], find_holding(options), COMMAND_LINE)
        return self.do_reset_link(options)

    def do_grant(self, options: Facts) -> Facts:
        grant_role(person := find_person(options["username"]), find_holding(options), COMMAND_LINE)
        return _described(person)[0]

    def do_revoke(self, options: Facts) -> Facts:
        person, holding = find_person(options["username"]), find_holding(options)
        if holding not in holdings([person.pk])[person.pk]:
            raise InputError(f"{person} does not hold that role.")
        revoke_role(person, holding, COMMAND_LINE)
        return _described(person)[0]

    def do_reset_link(self, options: Facts) -> Facts:
        return {"link": settings.PUBLIC_URL + reset_path(find_person(options["username"]))}

    def do_reset_second_factor(self, options: Facts) -> Facts:
        remove_devices(person := find_person(options["username"]), COMMAND_LINE)
        return _described(person)[0]

    def do_activate(self, options: Facts) -> Facts:
        person = find_person(options["username"])
        update_person(person, COMMAND_LINE, is_active=options["action"] == "activate")
        return _described(find_person(person.username))[0]

    do_deactivate = do_activate


def _described(*persons: User) -> list[Facts]:
    held = holdings([person.pk for person in persons])
    return [
        {
            "username": person.username,
            "email": person.email,
            "state": "active" if person.is_active else "deactivated",
            "roles": [*["Superuser"] * person.is_superuser, *map(str, held[person.pk])],
        }
        for person in persons
    ]
