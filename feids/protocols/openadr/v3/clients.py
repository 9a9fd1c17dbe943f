"""Who a caller is in OpenADR's terms, and what it may do."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from uuid import UUID

from django.db.models import Q, QuerySet

from feids.access.rules import permitted
from feids.directory.callers import Caller
from feids.models import Portfolio, Site
from feids.models.roles import OPERATORS, STAFF, Role
from feids.protocols.openadr.credentials import HEARD_EVERY, sites_served_by
from feids.protocols.openadr.v3.models import Contact, Document, ObjectKind, client_id_of
from timeseries import clock

VEN_READS = frozenset({"read_targets", "read_ven_objects"})
VEN_WRITES = frozenset({"write_reports", "write_subscriptions", "write_vens"})
STAFF_READS = frozenset({"read_all", "read_bl"})
STAFF_WRITES = frozenset({"write_programs", "write_events", "write_subscriptions", "write_vens"})


@dataclass(frozen=True)
class Client:
    """A site's VEN; or, with no site, a portfolio's business logic."""

    caller: Caller
    portfolio: Portfolio
    site: Site | None
    scopes: frozenset[str]

    def __str__(self) -> str:
        return client_id_of(self.site or self.portfolio)

    @cached_property
    def granted(self) -> set[str]:
        return granted_targets(self.site) if self.site else set()

    def documents(
        self, kind: ObjectKind, asked: Collection[str] | None = None
    ) -> QuerySet[Document]:
        """Those it may see. A VEN's list has a targeted object only if it `asked` for a target."""
        rows = Document.objects.standing(kind).filter(portfolio=self.portfolio)
        if self.site is None or kind not in (ObjectKind.PROGRAM, ObjectKind.EVENT):
            rows = rows.filter(site=self.site) if self.site else rows
            return rows.filter(_bearing(asked, kind)) if asked else rows
        if asked is None:
            return rows.filter(Q(targets=[]) | Q(targets__overlap=list(self.granted)))
        if asked:
            return rows.filter(targets__overlap=list(self.granted.intersection(asked)))
        return rows.filter(targets=[])

    def note_contact(self) -> None:
        if self.site is None:
            return
        now, contact = clock.now(), getattr(self.site, "openadr3_contact", None)
        if not (contact and contact.heard_at and contact.heard_at > now - HEARD_EVERY):
            facts = {"heard_at": now, "portfolio": self.portfolio}
            Contact.objects.update_or_create(site=self.site, defaults=facts)


def client_of(caller: Caller, client_id: str | None = None) -> Client | None:
    """With no `client_id`, the caller must reach just one site or portfolio."""
    role, is_ven = Role(caller.role), caller.role == Role.GATEWAY
    owners: QuerySet[Any] = (
        sites_served_by(caller.user).select_related("portfolio", "openadr3_contact")
        if is_ven
        else permitted(caller.user, Portfolio.objects.all(), STAFF)
    )
    if client_id is not None:
        owners = owners.filter(
            pseudonym__in=pseudonyms([client_id], "site" if is_ven else "portfolio")
        )
    if len(found := owners[:2]) != 1:
        return None
    reads, writes = (VEN_READS, VEN_WRITES) if is_ven else (STAFF_READS, STAFF_WRITES)
    may_write = (is_ven or role in OPERATORS) and not caller.read_only
    portfolio, site = (found[0].portfolio, found[0]) if is_ven else (found[0], None)
    return Client(caller, portfolio, site, reads | writes if may_write else reads)


def granted_targets(site: Site) -> set[str]:
    """Its own, and those that business logic put on its VEN and resources."""
    own = Document.objects.filter(
        site=site, kind__in=[ObjectKind.VEN, ObjectKind.RESOURCE], deleted_at=None
    )
    return {client_id_of(site)}.union(*own.values_list("targets", flat=True))


def pseudonyms(client_ids: Collection[str], of: str = "site") -> list[UUID]:
    named = (each.removeprefix(f"{of}-") for each in client_ids if each.startswith(f"{of}-"))
    return [key for each in named for key in keys(each)]


def keys(text: str) -> list[UUID]:
    """For an `in` lookup: an id that cannot be ours matches nothing."""
    try:
        return [UUID(text)]
    except ValueError:
        return []


def _bearing(targets: Collection[str], kind: ObjectKind) -> Q:
    own = Q(site__pseudonym__in=pseudonyms(targets) if kind == ObjectKind.VEN else [])
    return own | Q(targets__overlap=list(targets))
