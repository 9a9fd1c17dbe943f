from argparse import ArgumentParser

from aggregator.management.access import AccessCommand, Facts, find_holding, find_person
from feids.access.changes import COMMAND_LINE
from feids.access.issuing import MACHINE_ROLES, issue_for_machine, issue_for_person, revoke_token
from feids.access.people import holdings
from feids.models import Token
from feids.models.roles import Role
from timeseries.errors import InputError
from timeseries.intervals import iso


class Command(AccessCommand):
    help = "Issue, list and revoke API tokens."

    def add_arguments(self, parser: ArgumentParser) -> None:
        actions = parser.add_subparsers(dest="action", required=True)
        self.add_action(actions, "list", "every token, without its secret")
        issue = self.add_action(actions, "issue", "print a new token, this once")
        self.add_role_options(issue)
        issue.add_argument("--user", help="make it this person's own token")
        issue.add_argument("--name", help="what will use it")
        issue.add_argument("--days", type=int, default=365, help="how long it lasts")
        issue.add_argument("--read-only", action="store_true")
        self.add_action(actions, "revoke", "stop a token").add_argument("id", type=int)

    def do_list(self, options: Facts) -> list[Facts]:
        return _described(*Token.objects.order_by("pk"))

    def do_issue(self, options: Facts) -> Facts:
        role = Role(options["role"])
        name = (options["name"] or options["over"] or options["user"] or role.value)[:100]
        terms = {"name": name, "days": options["days"], "read_only": options["read_only"]}
        if options["user"]:
            person = find_person(options["user"])
            return {"token": issue_for_person(person, role, COMMAND_LINE, **terms)}
        if role not in MACHINE_ROLES:
            raise InputError(f"A token for the {role.value} role is a person's. Add --user NAME.")
        return {"token": issue_for_machine(find_holding(options), COMMAND_LINE, **terms)}

    def do_revoke(self, options: Facts) -> Facts:
        token = Token.objects.filter(pk=options["id"]).first()
        if token is None:
            raise InputError(f"No token has the id {options['id']}. See `tokens list`.")
        revoke_token(token, COMMAND_LINE)
        token.refresh_from_db()
        return _described(token)[0]


def _described(*tokens: Token) -> list[Facts]:
    held = holdings([token.user_id for token in tokens])
    return [
        {
            "id": token.pk,
            "name": token.name,
            "hint": token.hint,
            "role": token.role,
            "over": [str(h.target) for h in held[token.user_id] if h.role == token.role],
            "access": "read" if token.read_only else "read and write",
            "expires_at": iso(token.expires_at),
            "state": token.state,
        }
        for token in tokens
    ]
