"""Everything that the search box looks through, each kind limited to what the user may open."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from django.db.models import Exists, OuterRef, QuerySet
from django.urls import reverse
from django.utils.translation import gettext as _

from aggregator.alerts.models import Alert
from aggregator.bookings.ledger_search import found_by, visible_entries
from aggregator.figures import moment
from aggregator.models import Dispute, Dso, Event, Peer, SettlementLine
from aggregator.protocols.webhooks.models import Webhook
from aggregator.register.filters import matching
from aggregator.register.kinds import KINDS, kind_of, parent_of, url_of
from aggregator.settlement.statements import READERS
from feids.access.issuing import tokens_seen_by
from feids.access.people import people, users_seen_by
from feids.access.roles import holds
from feids.access.rules import permitted
from feids.communities.models import Community
from feids.directory.models import Certificate, Group, Node
from feids.models import Customer, Site, Upload
from feids.models.roles import ADMINS, STAFF, Role
from feids.protocols.mappings.models import PayloadMapping
from grid.models import Network
from gridtender.console.access.people import person_url
from gridtender.console.operations.dso_requests import DSOS, request_url


class Shelf(NamedTuple):
    title: str
    rows: QuerySet[Any]
    url: Callable[[Any], str] = lambda row: row.get_absolute_url()
    note: Callable[[Any], Any] = lambda row: ""
    # The list that takes the same `search`.
    list_route: str | None = None


def shelves(user: Any, text: str) -> Iterator[Shelf]:
    def find(rows: Any, *fields: str, roles: tuple[Role, ...] = STAFF) -> QuerySet[Any]:
        return matching(permitted(user, rows.all(), roles), fields, text)

    yield from _operations(find)
    yield from _register(find)
    yield from _gateways(find)
    yield from _money(find)
    if holds(user, READERS):
        entries = (
            visible_entries(user).filter(found_by(user, text)).defer("payload").order_by("-seq")
        )
        yield Shelf(_("Ledger"), entries, list_route="ledger")
    persons = matching(people(users_seen_by(user)), ["username", "email"], text)
    yield Shelf(_("People"), persons, person_url, lambda row: row.email, "people")
    if holds(user, ADMINS):
        tokens = matching(tokens_seen_by(user), ["name"], text)
        yield Shelf(_("Tokens"), tokens, _token_url, lambda row: row.role, "tokens")


Finder = Callable[..., QuerySet[Any]]


def _operations(find: Finder) -> Iterator[Shelf]:
    events, fields = (
        Event.objects.select_related("portfolio"),
        ("reference", "point__reference", "id"),
    )
    yield Shelf(_("Events"), find(events, *fields), note=_when)
    yield Shelf(_("Your requests"), find(events, *fields, roles=DSOS), request_url, _when)
    alerts = find(Alert.objects.select_related("portfolio"), "kind", "facts")
    yield Shelf(_("Alerts"), alerts, note=lambda row: moment(row.raised_at, row.portfolio.zone))
    networks = find(Network.objects, "name")
    yield Shelf(_("Networks"), networks, lambda row: reverse("diagram", args=[row.pk]))
    yield Shelf(_("Peers"), find(Peer.objects, "name", roles=ADMINS))
    yield Shelf(_("Webhooks"), find(Webhook.objects, "url", roles=ADMINS))


def _register(find: Finder) -> Iterator[Shelf]:
    for kind in KINDS:
        # Not by its parent's name, or each site would bring all of its assets and contracts along.
        if own_fields := [name for name in kind.search if "__" not in name]:
            yield Shelf(kind.title, find(kind.rows(), *own_fields), url_of, _place, kind.list_route)
    own_sites = find(Site.objects, *kind_of(Site).search, roles=(Role.CUSTOMER,))
    yield Shelf(
        _("Your sites"), own_sites, lambda row: reverse("portal"), lambda row: row.reference
    )


def _gateways(find: Finder) -> Iterator[Shelf]:
    yield Shelf(_("Nodes"), find(Node.objects, "name", "id"), note=Node.get_role_display)
    yield Shelf(_("Groups"), find(Group.objects, "name", "description"))
    yield Shelf(_("Communities"), find(Community.objects.select_related("group"), "group__name"))
    certificates = find(Certificate.objects.select_related("node"), "serial", "fingerprint")
    yield Shelf(
        _("Certificates"),
        certificates,
        lambda row: row.node.get_absolute_url(),
        lambda row: row.node,
    )
    yield Shelf(_("Vendors' formats"), find(PayloadMapping.objects, "name", roles=ADMINS))
    uploads = find(Upload.objects, "name", roles=ADMINS)
    yield Shelf(_("Imported files"), uploads, note=Upload.get_status_display)


def _money(find: Finder) -> Iterator[Shelf]:
    for title, model, party, fields in (
        (_("Customers' statements"), Customer, "customer", ("name", "reference")),
        (_("DSOs' statements"), Dso, "dso", ("name",)),
    ):
        has_lines = Exists(SettlementLine.objects.filter(**{party: OuterRef("pk")}))
        yield Shelf(
            title, find(model.objects.filter(has_lines), *fields, roles=READERS), _statement
        )
    disputes = find(Dispute.objects.select_related("line"), "reason", "answer", roles=READERS)
    yield Shelf(_("Disputes"), disputes, note=Dispute.get_status_display)


def _when(event: Event) -> str:
    return f"{moment(event.start, event.portfolio.zone)} · {event.get_status_display()}"


def _place(row: Any) -> str:
    parts = [getattr(row, "reference", ""), parent_of(row), row.retired_at and _("retired")]
    return " · ".join(str(part) for part in parts if part and str(part) != str(row))


def _statement(party: Customer | Dso) -> str:
    return reverse(f"{party._meta.model_name}-statement", args=[party.pk])


def _token_url(token: Any) -> str:
    return reverse("tokens", query={"search": token.name})
