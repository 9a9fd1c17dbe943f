"""How an event reaches the sites: one order for each node, which the node turns into setpoints."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

from django.db import transaction

from dvn.equipment import split_over_assets
from dvn.models import Order, VirtualNode
from dvn.trust import forget_watches
from feids.models import Setpoint
from feids.setpoints.distribution import cancel_setpoints, distribute_setpoints
from feids.signals import setpoints_changed
from timeseries import clock
from timeseries.intervals import iso
from timeseries.schedule import Schedule


@dataclass(frozen=True)
class SetpointDraft:
    """One site's volume, as the grid check fixed it. Its id becomes the setpoint's."""

    id: UUID
    site_id: int
    node_id: int
    change: Schedule
    rebound_not_before: datetime
    reward: Decimal
    subjects: list[str]
    # These come with a dispatch that the node has worked out itself.
    baseline: Schedule = field(default_factory=Schedule)
    assets: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_json(cls, node_id: int, document: dict[str, Any]) -> "SetpointDraft":
        return cls(
            id=UUID(document["id"]),
            site_id=document["site_id"],
            node_id=node_id,
            change=Schedule.from_json(document["change"]),
            rebound_not_before=datetime.fromisoformat(document["rebound_not_before"]),
            reward=Decimal(document["reward"]),
            subjects=document["subjects"],
            baseline=Schedule.from_json(document["baseline"]),
            assets=document["assets"],
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "id": str(self.id),
            "site_id": self.site_id,
            "change": self.change.to_json(),
            "rebound_not_before": iso(self.rebound_not_before),
            "reward": str(self.reward),
            "subjects": self.subjects,
            "baseline": self.baseline.to_json(),
            "assets": self.assets,
        }

    def setpoint(self, event_id: UUID) -> Setpoint:
        return Setpoint(
            id=self.id,
            site_id=self.site_id,
            event_id=event_id,
            subjects=self.subjects,
            start=self.change.span.start,
            end=self.change.span.end,
            change=self.change,
            baseline=self.baseline,
            assets=self.assets,
            rebound_not_before=self.rebound_not_before,
            reward=self.reward,
            issued_at=clock.now(),
        )


def place_orders(event_id: UUID, drafts: Sequence[SetpointDraft]) -> list[Order]:
    by_node = defaultdict(list)
    for draft in drafts:
        by_node[draft.node_id].append(draft.to_json())
    return Order.objects.bulk_create(
        Order(node_id=node_id, event_id=event_id, drafts=share, placed_at=clock.now())
        for node_id, share in by_node.items()
    )


@transaction.atomic
def send_orders(node_id: int) -> None:
    node = VirtualNode.objects.select_for_update(no_key=True).get(pk=node_id)
    orders = list(node.orders.filter(sent_at=None).order_by("pk").select_for_update())
    setpoints = []
    for order in orders:
        order.sent_at = clock.now()
        order.save(update_fields=["sent_at"])
        batch = [SetpointDraft.from_json(node_id, share) for share in order.drafts]
        issued = [draft.setpoint(order.event_id) for draft in batch]
        split_over_assets([each for each in issued if not each.assets], since=order.sent_at)
        setpoints += issued
    distribute_setpoints(setpoints)
    setpoints_changed.send(Setpoint, event_ids={order.event_id for order in orders})


def withdraw_orders(event_id: UUID) -> None:
    """Take back what is unsent, and cancel what was sent."""
    # Locking waits for a node that is sending just now, whose setpoints are then there to cancel.
    orders = list(Order.objects.filter(event_id=event_id).select_for_update())
    Order.objects.filter(pk__in=[order.pk for order in orders if not order.sent_at]).delete()
    forget_watches(event_id)
    cancel_setpoints(Setpoint.objects.filter(event_id=event_id))
