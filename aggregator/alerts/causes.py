"""What is wrong just now. To add an alert, add a kind, and a function here that finds it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from django.db.models import Exists, OuterRef, Q
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.alerts.expiry import expiring_in
from aggregator.alerts.kinds import AlertKind
from aggregator.alerts.lateness import late_work, unwatched
from aggregator.digests.grids import GridOutlook
from aggregator.digests.models import PortfolioDigest
from aggregator.events.lifecycle import DECLINED, NOT_ORDERED
from aggregator.figures import kw, loss, moment
from aggregator.models import Amendment, Dispute, Event, StoredPlan
from aggregator.monitoring.shortfall import shortfall_ahead_kw
from blockchain.models import Audit
from dvn.jobs import scheduled_jobs
from feids.models import Outgoing, Portfolio
from feids.models.connections import shared_connections
from timeseries import clock
from timeseries.intervals import HOUR

OF_EVENTS = (AlertKind.SHORTFALL, AlertKind.DECISION, AlertKind.REJECTED)
REJECTION_MATTERS_AFTER_END = HOUR
FOR_AN_AMENDMENT = _("It is for an amendment, and the earlier plan stands unless it is approved.")
# One failed attempt is routine.
ATTEMPTS_BEFORE_ALERT = 4
EVENTS_NAMED = 10


@dataclass(frozen=True)
class Cause:
    kind: AlertKind
    key: str
    path: str
    facts: dict[str, Any]
    size: float = 0  # for a cause that can grow


def causes_in_event(event: Event) -> Iterator[Cause]:
    def cause(kind: AlertKind, size: float = 0, **facts: str) -> Cause:
        named = {"event": event.reference, **facts}
        return Cause(kind, str(event.pk), event.get_absolute_url(), named, size)

    if event.expected_shortfall and (short_kw := shortfall_ahead_kw(event)):
        end = moment(event.end, event.portfolio.zone)
        yield cause(AlertKind.SHORTFALL, short_kw, power=kw(short_kw), end=end)
    if event.status == Event.Status.AWAITING_APPROVAL:
        deadline = moment(event.due_at, event.portfolio.zone)
        yield cause(AlertKind.DECISION, deadline=deadline, why=_loss_in(event.plan, event))
    if event.status == Event.Status.SCHEDULED:
        for amendment in Amendment.objects.filter(event=event):
            if amendment.is_waiting:
                deadline = moment(amendment.deadline, event.portfolio.zone)
                why = f"{FOR_AN_AMENDMENT} {_loss_in(amendment.plan, event)}"
                yield cause(AlertKind.DECISION, deadline=deadline, why=why)
    if event.status == Event.Status.REJECTED and _was_not_by_choice(event):
        yield cause(AlertKind.REJECTED, reason=event.reason)


def _loss_in(plan: StoredPlan | None, event: Event) -> str:
    return loss(plan, event.portfolio.currency) if plan and plan.loses_money else ""


def _was_not_by_choice(event: Event) -> bool:
    is_recent = clock.now() < event.end + REJECTION_MATTERS_AFTER_END
    is_ours = "peer" not in event.first_request
    return is_recent and is_ours and event.reason not in (DECLINED, NOT_ORDERED)


def causes_in_portfolio(portfolio: Portfolio) -> Iterator[Cause]:
    """All but those of its events, and lateness."""
    if portfolio.retired_at:
        return
    yield from _broken_ledger()
    yield from _failed_messages(portfolio)
    yield from _failed_jobs(portfolio)
    yield from _open_disputes(portfolio)
    yield from _shared_connections(portfolio)
    yield from _expiry(portfolio)
    if digest := PortfolioDigest.objects.filter(portfolio=portfolio).first():
        yield from _silence(digest)
        yield from _congestion(digest, portfolio)


def causes_in_lateness(portfolio: Portfolio) -> Iterator[Cause]:
    if portfolio.retired_at or not (late := late_work(portfolio=portfolio)):
        return
    names = [event.reference for event in unwatched(portfolio.events.all())]
    events = _("Not monitored: %s.") % ", ".join(names[:EVENTS_NAMED]) if names else ""
    facts = {"work": ", ".join(str(work.label) for work in late), "events": events}
    yield Cause(AlertKind.LATE, "", reverse("events"), facts, 1 + len(names))


def _expiry(portfolio: Portfolio) -> Iterator[Cause]:
    for each in expiring_in(portfolio):
        facts = {"what": each.what, "end": moment(each.first_at, portfolio.zone)}
        yield Cause(AlertKind.EXPIRY, each.key, each.path, facts, each.urgency)


def _broken_ledger() -> Iterator[Cause]:
    if (audit := Audit.objects.last()) and audit.fault:
        yield Cause(AlertKind.LEDGER, "", reverse("ledger"), {"fault": audit.fault})


def _failed_messages(portfolio: Portfolio) -> Iterator[Cause]:
    """A lane is well again once a later message has gone through it."""
    later = Outgoing.objects.filter(lane=OuterRef("lane"), sent_at__gt=OuterRef("created_at"))
    is_given_up = Q(due_at=None, attempts__gt=0)
    failed = Outgoing.objects.filter(
        is_given_up | Q(attempts__gte=ATTEMPTS_BEFORE_ALERT),
        ~Exists(later.filter(pk__gt=OuterRef("pk"))),
        portfolio=portfolio,
        sent_at=None,
    )
    errors: dict[str, list[str]] = {}
    for channel, error in failed.values_list("channel", "error"):
        errors.setdefault(channel, []).append(error)
    for channel, found in errors.items():
        facts = {"channel": channel, "count": len(found), "error": found[-1]}
        yield Cause(AlertKind.MESSAGES, channel, reverse("unsent-messages"), facts)


def _failed_jobs(portfolio: Portfolio) -> Iterator[Cause]:
    for job in scheduled_jobs().filter(portfolio=portfolio, enabled=True, failed=True):
        facts = {"job": str(job), "report": job.report}
        yield Cause(AlertKind.JOB, job.kind, reverse("forecasts"), facts)


def _open_disputes(portfolio: Portfolio) -> Iterator[Cause]:
    disputes = Dispute.objects.filter(
        line__settlement__event__portfolio=portfolio, status=Dispute.Status.OPEN
    )
    if raised := list(disputes.values_list("raised_at", flat=True)):
        facts = {"count": len(raised), "since": moment(min(raised), portfolio.zone)}
        yield Cause(
            AlertKind.DISPUTES, "", f"{reverse('disputes')}?status=open", facts, len(raised)
        )


def _shared_connections(portfolio: Portfolio) -> Iterator[Cause]:
    if groups := shared_connections(portfolio.pk):
        # It names no id, since an alert outlives the erasure of a customer.
        path = groups[0][-1].get_absolute_url()
        yield Cause(AlertKind.CONNECTIONS, "", path, {"count": len(groups)}, len(groups))


def _silence(digest: PortfolioDigest) -> Iterator[Cause]:
    if silent := digest.silent_gateways:
        facts = {"silent": silent, "gateways": digest.gateways}
        yield Cause(AlertKind.SILENCE, "", f"{reverse('data-quality')}?kind=silent", facts, silent)


def _congestion(digest: PortfolioDigest, portfolio: Portfolio) -> Iterator[Cause]:
    for grid in map(GridOutlook.from_json, digest.grids):
        if first := next((b for b in grid.bottlenecks if b.end > clock.now()), None):
            start = moment(first.start, portfolio.zone)
            facts = {"network": grid.name, "place": first.place, "start": start}
            path = reverse("outlook", args=[grid.network_id])
            yield Cause(AlertKind.CONGESTION, str(grid.network_id), path, facts, grid.places)
