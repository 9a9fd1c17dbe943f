"""Adding, renaming and revoking nodes."""

from contextlib import suppress
from typing import Any
from uuid import UUID

from django.contrib.auth.models import User
from django.contrib.contenttypes.models import ContentType
from django.db import transaction
from django.db.models import Model, Q
from django.utils.translation import gettext as _
from guardian.models import UserObjectPermission

from feids.access.changes import Author, change_to
from feids.access.issuing import MACHINE_ROLES, revoke_token
from feids.access.people import Holding
from feids.access.tokens import create_machine_account
from feids.directory.models import Node
from feids.models import Change, Portfolio, Site, Token
from feids.models.reach import owner_of
from feids.models.roles import Role
from timeseries import clock
from timeseries.errors import ConflictError, InputError

Action = Change.Action


def node_of(user: Any) -> Node | None:
    """The node that a caller is, whichever of its credentials it showed."""
    return Node.objects.active().filter(user=user.pk).first()


def find_node(portfolio: Portfolio, name: str, *, field: str = "node") -> Node:
    """By its id, or by its site's reference."""
    named = Q(site__reference=name)
    with suppress(ValueError):
        named |= Q(pk=UUID(name))
    if node := portfolio.directory_nodes.filter(named, revoked_at=None).first():
        return node
    raise InputError(_("%s is neither a node's id nor an enrolled site.") % name[:64], field=field)


@transaction.atomic
def add_node(holding: Holding, author: Author, name: str = "") -> Node:
    role, target = holding
    if role not in MACHINE_ROLES:
        raise InputError(_("A node is a gateway, or a DSO's system."), field="role")
    site = lock_site(target) if isinstance(target, Site) else None
    if site and site.directory_nodes.filter(revoked_at=None).exists():
        raise ConflictError(_("This site has a node already."), field="over")
    node = Node.objects.create(
        portfolio=owner_of(target, "portfolio"),
        site=site,
        user=create_machine_account(role, target),
        role=role.value,
        name=(name or (site.reference if site else str(target)))[:100],
    )
    log(node, node, author, Action.CREATED, after={"acts as": str(holding)})
    return node


@transaction.atomic
def rename_node(node: Node, name: str, author: Author) -> None:
    if name != node.name:
        log(node, node, author, Action.CHANGED, {"name": node.name}, {"name": name})
        node.name = name
        node.save(update_fields=["name"])


@transaction.atomic
def revoke_node(node: Node, author: Author) -> None:
    """For good, with its memberships and its site's credentials. The site can get a new node."""
    site = node.site and lock_site(node.site)
    if Node.objects.filter(pk=node.pk, revoked_at=None).update(revoked_at=clock.real_now()):
        revoke_credentials(node)
        node.memberships.all().delete()
        User.objects.filter(pk=node.user_id).update(is_active=False)
        log(node, node, author, Action.REVOKED)
        if site:
            _revoke_other_credentials(site, author)
    node.refresh_from_db()


def _revoke_other_credentials(site: Site, author: Author) -> None:
    """A stolen gateway may hold these too. A whole portfolio's token is never kept at a site."""
    site.enrolments.filter(used_at=None).delete()
    holders = UserObjectPermission.objects.filter(
        content_type=ContentType.objects.get_for_model(site),
        object_pk=str(site.pk),
        permission__codename=Role.GATEWAY.codename,
    ).values("user")
    for token in Token.objects.filter(user__in=holders, role=Role.GATEWAY, revoked_at=None):
        revoke_token(token, author)


def revoke_credentials(node: Node) -> None:
    node.certificates.filter(revoked_at=None).update(revoked_at=clock.real_now())
    node.user.tokens.filter(revoked_at=None).update(revoked_at=clock.now())
    node.jwts.all().delete()


def lock_active(node: Node) -> None:
    """Keeps a revocation from passing by a credential that is being issued."""
    if not Node.objects.active().select_for_update(of=["self"], no_key=True).filter(pk=node.pk):
        raise ConflictError(_("This node is revoked or suspended."))


def lock_site(site: Site) -> Site:
    return Site.objects.select_for_update(no_key=True).get(pk=site.pk)


def log(
    row: Model, node: Node, author: Author, action: Action, before: Any = None, after: Any = None
) -> None:
    """Log a change to a node or to something of its own, beside its site if it has one."""
    change = change_to(row, author, action, before, after, filed_under=node.site or node.portfolio)
    if row is node:
        change.row_id = node.user_id  # The log numbers its rows, and a node's id is no number.
    change.save()
