from argparse import ArgumentParser

from aggregator.management.access import AccessCommand, Facts
from aggregator.management.portfolios import add_portfolio_option, find_portfolio
from feids.access.changes import COMMAND_LINE
from feids.directory.enrolment import find_site, make_code
from feids.directory.models import Node
from feids.directory.nodes import find_node, revoke_node
from timeseries.intervals import iso


class Command(AccessCommand):
    help = "Make enrolment codes, and list and revoke nodes."

    def add_arguments(self, parser: ArgumentParser) -> None:
        actions = parser.add_subparsers(dest="action", required=True)
        self.add_action(actions, "list", "every node")
        code = self.add_action(actions, "code", "print a one-time code for a site's gateway")
        code.add_argument("site", help="its reference")
        revoke = self.add_action(actions, "revoke", "end a node and all its credentials")
        revoke.add_argument("node", help="its id, or its site's reference")
        for each in (code, revoke):
            add_portfolio_option(each)

    def do_list(self, options: Facts) -> list[Facts]:
        return [
            *map(_described, Node.objects.select_related("site__customer", "portfolio", "user"))
        ]

    def do_code(self, options: Facts) -> Facts:
        site = find_site(find_portfolio(options["portfolio"]).sites.all(), options["site"])
        code, enrolment = make_code(site, None, COMMAND_LINE)
        return {"code": code, "expires_at": iso(enrolment.expires_at)}

    def do_revoke(self, options: Facts) -> Facts:
        node = find_node(find_portfolio(options["portfolio"]), options["node"])
        revoke_node(node, COMMAND_LINE)
        return _described(node)


def _described(node: Node) -> Facts:
    site = node.site.reference if node.site else ""
    return {"id": node.pk, "name": node.name, "role": node.role, "site": site, "state": node.state}
