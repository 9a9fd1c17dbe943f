"""Saving, retiring and restoring a record, each with its entry in the change log."""

from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Model
from django.utils.translation import gettext as _

from aggregator.models import Booking, Event
from aggregator.register.kinds import inherit_portfolio, parent_of
from aggregator.register.validation import (
    check_connections,
    check_constraints,
    check_record,
    within,
)
from blockchain.locks import lock_until_commit
from dvn.models import Membership, VirtualNode
from feids.access.changes import Author, Values, change_to, difference, values_of
from feids.models import Asset, Change, Portfolio, Site
from feids.models.reach import owner_of
from timeseries import clock
from timeseries.errors import ConflictError

# How a booking leads to each kind of record that it depends on.
BOOKED_THROUGH = {
    "portfolio": "event__portfolio",
    "customer": "site__customer",
    "site": "site",
    "sitecontract": "contract",
    "virtualnode": "node",
    "dso": "event__dso",
    "dsocontract": "event__contract",
    "congestionpoint": "event__point",
}
UNDER_WAY = (
    Event.Status.AWAITING_APPROVAL,
    Event.Status.OFFERED,
    Event.Status.SCHEDULED,
    Event.Status.ACTIVE,
)


def lock_register(portfolio: Portfolio | None) -> None:
    """One writer at a time, so that what was checked still holds when it is stored."""
    lock_until_commit(f"register:{portfolio and portfolio.pk}")


def stored_values(row: Model) -> Values | None:
    return None if row._state.adding else values_of(type(row)._default_manager.get(pk=row.pk))


@transaction.atomic
def save_record(row: Any, author: Author) -> None:
    inherit_portfolio(row)
    lock_register(owner_of(parent_of(row) or row, "portfolio") if _has_owner(row) else None)
    before = stored_values(row)
    if before:
        row.refresh_from_db(fields=["retired_at"])
    check_record(row, before)
    row.save(update_fields=before and list(before))
    if change := difference(row, author, before):
        change.save()


@transaction.atomic
def move_to_node(site: Site, node: VirtualNode | None, author: Author) -> None:
    """With no node, the site joins the default one when it is first dispatched."""
    old = VirtualNode.objects.filter(memberships__site=site).first()
    if old == node:
        return
    if node is None:
        Membership.objects.filter(site=site).delete()
    elif within(site.portfolio, VirtualNode).filter(pk=node.pk).exists():
        Membership.objects.update_or_create(site=site, defaults={"node": node})
    else:
        raise ValidationError({"node": _("This is not in the record's portfolio.")})
    node_change(site, old, node, author).save()


def node_change(
    site: Site, old: VirtualNode | None, new: VirtualNode | None, author: Author
) -> Change:
    before, after = ({"DVN": node and node.name} for node in (old, new))
    return change_to(site, author, Change.Action.CHANGED, before, after)


@transaction.atomic
def retire_record(row: Any, author: Author) -> None:
    lock_register(owner_of(row, "portfolio"))
    row.refresh_from_db(fields=["retired_at"])
    if row.retired_at:
        return
    refuse_if_booked(row, UNDER_WAY)
    if isinstance(row, Asset):
        _refuse_if_settled_on(row)
    if isinstance(row, VirtualNode) and row.memberships.filter(site__retired_at=None).exists():
        raise ConflictError(_("Move its sites to another DVN first."))
    if isinstance(row, VirtualNode):
        row.memberships.all().delete()
    row.retired_at = clock.now()
    row.save(update_fields=["retired_at"])
    change_to(row, author, Change.Action.RETIRED).save()


@transaction.atomic
def restore_record(row: Any, author: Author) -> None:
    lock_register(owner_of(row, "portfolio"))
    row.refresh_from_db()
    if not row.retired_at:
        return
    if getattr(owner_of(row, "customer"), "erased_at", None):
        raise ConflictError(_("An erased customer's records cannot be restored."))
    row.retired_at = None
    try:
        check_constraints(row)
        check_connections(row)
    except ValidationError as error:
        raise ConflictError(" ".join(error.messages)) from None
    row.save(update_fields=["retired_at"])
    change_to(row, author, Change.Action.RESTORED).save()


def refuse_if_booked(row: Model, statuses: tuple[Event.Status, ...]) -> None:
    path = BOOKED_THROUGH.get(str(row._meta.model_name))
    if path is None:
        return
    bookings = Booking.objects.filter(event__status__in=statuses, **{path: row})
    if booking := bookings.exclude(state=Booking.State.CANCELLED).first():
        message = _("%(row)s takes part in the event %(event)s. Wait for it, or cancel it.")
        raise ConflictError(message % {"row": row, "event": booking.event})


def _refuse_if_settled_on(asset: Asset) -> None:
    today = clock.now().astimezone(asset.site.portfolio.zone).date()
    contracts = asset.site.contracts.filter(settled_on=asset, retired_at=None)
    if contracts.exclude(valid_until__lt=today).exists():
        raise ConflictError(_("A contract is settled on this asset. Change or end it first."))


def _has_owner(row: Model) -> bool:
    return isinstance(row, Portfolio) or parent_of(row) is not None
