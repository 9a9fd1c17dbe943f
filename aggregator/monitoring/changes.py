"""What a round has decided. It is all written at the end, so the ledger is locked only briefly."""

from datetime import datetime
from typing import Any

import numpy as np

from aggregator.bookings.holds import book, bookings_moved, draft_of, restate, standby_record
from aggregator.bookings.records import event_record
from aggregator.models import Booking, Event, Incident
from aggregator.monitoring.node import WatchedNode
from aggregator.monitoring.situation import Situation
from blockchain import ledger
from dvn.equipment import split_over_assets
from feids.models import Setpoint
from feids.setpoints.distribution import distribute_setpoints
from feids.signals import setpoints_changed
from grid.documents import Floats
from timeseries import clock
from timeseries.schedule import Schedule

Kind = Incident.Kind
State = Booking.State


class Changes:
    def __init__(self, situation: Situation) -> None:
        self.situation = situation
        self.records: list[ledger.Record] = []
        self._incidents: list[Incident] = []
        self._bookings: dict[int, Booking] = {}
        self._drawn: dict[int, Schedule] = {}

    def note(self, kind: Incident.Kind, node: WatchedNode | None, **facts: Any) -> None:
        """A line for the timeline."""
        event, at = self.situation.event, clock.now()
        self._incidents.append(
            Incident(event=event, kind=kind, node=node.watch.node if node else None, at=at, **facts)
        )

    def record(self, kind: str, document: str, **facts: Any) -> None:
        self.records.append(event_record(self.situation.event, kind, document, **facts))

    def redispatch(self, node: WatchedNode, added_kw: Floats, since: datetime | None) -> None:
        """`added_kw` has passed the grid check. `since` is when the failure behind it began."""
        situation = self.situation
        change_kw = situation.direction * added_kw
        situation.guard.adopt(node.offers, change_kw)
        for row in np.flatnonzero(change_kw.any(axis=1)).tolist():
            self._rebook(node, row, Schedule.of(situation.steps, change_kw[row]).trimmed())
        for kind, moved_kw in (
            (Kind.STEPPED_IN, added_kw.clip(0)),
            (Kind.TRIMMED, -added_kw.clip(max=0)),
        ):
            if (rows := np.flatnonzero(moved_kw.any(axis=1))).size:
                rows = rows[np.argsort(-moved_kw[rows].max(axis=1), kind="stable")]
                self.note(
                    kind,
                    node,
                    site_ids=node.outlook.site_ids[rows].tolist(),
                    power_kw=float(moved_kw.sum(axis=0).max()),
                    since=since if kind is Kind.STEPPED_IN else None,
                )
        self.record(
            "event.redispatched",
            "oadrDistributeEvent",
            node=node.watch.node.subject,
            sites=int(change_kw.any(axis=1).sum()),
            intervals=Schedule.of(situation.steps, change_kw.sum(axis=0)).to_json(),
            gridChecked=situation.event.network_id is not None,
        )

    def write(self) -> None:
        bookings = [*self._bookings.values()]
        known = Setpoint.objects.select_for_update().in_bulk(each.pk for each in bookings)
        issued, modified = [], []
        for booking in bookings:
            booking.save()
            if setpoint := known.get(booking.pk):
                setpoint.change, setpoint.end = booking.change, booking.end
                setpoint.reward = booking.reward
                modified.append(setpoint)
            else:
                draft = draft_of(booking, self._drawn.get(booking.site_id))
                issued.append(draft.setpoint(self.situation.event.pk))
        split_over_assets([*issued, *modified], since=self.situation.steps[0].start)
        Incident.objects.bulk_create(self._incidents)
        if any(each.kind.startswith(("event.redispatched", "help.")) for each in self.records):
            # What the DSO is told of those.
            is_checked = self.situation.event.network_id is not None
            self.record("event.rearranged", "oadrDistributeEvent", gridChecked=is_checked)
        ledger.append(*self.records)
        distribute_setpoints(issued, modified)
        bookings_moved.send(Booking, ids=[setpoint.pk for setpoint in issued])
        if self._incidents:
            setpoints_changed.send(Setpoint, event_ids={self.situation.event.pk})

    def _rebook(self, node: WatchedNode, row: int, added: Schedule) -> None:
        situation, contract = self.situation, node.contracts[row]
        event, steps = situation.event, situation.event.ordered.intervals
        if booking := situation.bookings.get(contract.site_id):
            restate(booking, booking.change + added)
        else:
            if booking := situation.standby.pop(contract.site_id, None):
                self.records.append(standby_record(booking, "standby.called"))
            else:
                price = situation.buyer_price
                booking = book(event, contract, node.offers, node.watch.node_id, price)
            restate(booking, added)
            booking.state = State.ACTIVE if event.status == Event.Status.ACTIVE else State.ISSUED
            if booking.is_pooled:
                site_kw = node.drawing[0][row]
                node.baseline_kw[row] = node.assets_drawing_kw.get(row, site_kw)
                if not np.isnan(site_kw):
                    self._drawn[contract.site_id] = Schedule.of(steps, [site_kw] * len(steps))
            booking.baseline = Schedule.of(steps, node.baseline_kw[row])
        situation.bookings[contract.site_id] = self._bookings[contract.site_id] = booking
