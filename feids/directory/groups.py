"""Groups of nodes, which decide who may talk to whom."""

from collections.abc import Iterable

from django.db import IntegrityError, transaction
from django.db.models import Q
from django.utils.translation import gettext as _

from feids.access.changes import Author, change_to, difference, values_of
from feids.directory.models import Group, Member, Node, NodeQuerySet
from feids.directory.nodes import Action, lock_active, log
from timeseries.errors import ConflictError, InputError


def peers_of(node: Node) -> NodeQuerySet:
    """The nodes that it may talk to: those in its groups, and in groups linked with them."""
    own = Group.objects.filter(nodes__in=Node.objects.active().filter(pk=node.pk))
    members = Member.objects.filter(Q(group__in=own) | Q(group__talks_to__in=own))
    return Node.objects.active().filter(pk__in=members.values("node")).exclude(pk=node.pk)


@transaction.atomic
def save_group(group: Group, author: Author, talks_to: Iterable[Group] | None = None) -> Group:
    stored = Group.objects.filter(pk=group.pk).first()
    if stored and stored.portfolio_id != group.portfolio_id:
        raise InputError(_("A group cannot move to another portfolio."), field="portfolio")
    try:
        group.save()
    except IntegrityError:
        raise ConflictError(_("Another group has this name."), field="name") from None
    if change := difference(group, author, values_of(stored) if stored else None):
        change.save()
    if talks_to is not None:
        _link(group, set(talks_to) - {group}, author)
    return group


@transaction.atomic
def delete_group(group: Group, author: Author) -> None:
    change_to(group, author, Action.RETIRED).save()
    group.delete()


@transaction.atomic
def set_member(group: Group, node: Node, author: Author, *, is_administrator: bool = False) -> None:
    if node.portfolio_id != group.portfolio_id:
        raise InputError(_("The node belongs to another portfolio."), field="node")
    lock_active(node)
    if not group.members.filter(node=node, is_administrator=is_administrator).exists():
        group.members.update_or_create(node=node, defaults={"is_administrator": is_administrator})
        log(node, node, author, Action.GRANTED, after=_standing(group, is_administrator))


@transaction.atomic
def remove_member(member: Member, author: Author) -> None:
    before = _standing(member.group, member.is_administrator)
    log(member.node, member.node, author, Action.CHANGED, before, dict.fromkeys(before))
    member.delete()


def _standing(group: Group, is_administrator: bool) -> dict[str, str]:
    return {"administrator of" if is_administrator else "member of": group.name}


def _link(group: Group, others: set[Group], author: Author) -> None:
    if any(other.portfolio_id != group.portfolio_id for other in others):
        raise InputError(_("Only groups of one portfolio can be linked."), field="talks_to")
    if (linked := set(group.talks_to.all())) != others:
        group.talks_to.set(others)
        before, after = ({"talks to": ", ".join(sorted(map(str, g)))} for g in (linked, others))
        change_to(group, author, Action.CHANGED, before, after).save()
