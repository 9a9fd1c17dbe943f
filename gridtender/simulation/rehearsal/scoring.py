"""Setting what the product settled beside what the simulated sites really did."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
from django.db.models import F

from aggregator.bookings.baselines import baseline_label, known
from aggregator.models import Booking, Event, SettlementLine
from aggregator.models.settlement import Remark
from aggregator.settlement.payments import to_cents
from feids.forecasts.baselines import Agreement, agreed_baselines
from gridtender.simulation.rehearsal.casting import Casting
from gridtender.simulation.rehearsal.records import Records
from gridtender.simulation.rehearsal.results import ZERO, EventResult, Season, SiteResult
from gridtender.simulation.rehearsal.script import Script
from timeseries.baselines import Method
from timeseries.baselines.estimates import baselines
from timeseries.baselines.methods import RULES

COMPARED = (Method.AUTO, *RULES)


@dataclass(frozen=True, eq=False)
class Truth:
    """Of one event. The arrays follow the cast."""

    event_id: UUID
    shed_kw: np.ndarray  # sites × minutes
    fails: np.ndarray


def score(casting: Casting, script: Script, records: Records, truths: Sequence[Truth]) -> Season:
    events = Event.objects.in_bulk([truth.event_id for truth in truths])
    lines = defaultdict(list)
    for line in SettlementLine.objects.select_related("settlement"):
        lines[line.settlement.event_id].append(line)
    results = [_event(events[each.event_id], lines[each.event_id], each) for each in truths]
    sites = _sites(casting, script, records, {events[each.event_id]: each for each in truths})
    return Season(script, tuple(results), tuple(sites))


def _event(event: Event, lines: Sequence[SettlementLine], truth: Truth) -> EventResult:
    if event.status != Event.Status.SETTLED or event.plan is None:
        return EventResult(event.start, event.end, False, event.reason)
    bills, payments = ([each for each in lines if bool(each.booking_id) == of] for of in (0, 1))
    ordered_kw, hours = -np.array(event.ordered.power_kw), event.ordered.intervals[0].hours
    shed_kw = truth.shed_kw.sum(axis=0).reshape(len(ordered_kw), -1).mean(axis=1)
    return EventResult(
        event.start,
        event.end,
        True,
        event.plan.summary["reason"],
        ordered_kwh=round(event.ordered.volume_kwh, 3),
        true_kwh=round(float(np.minimum(shed_kw, ordered_kw).sum() * hours), 3),
        settled_kwh=round(float(_sum(bills, "delivered_kwh")), 3),
        measured_kwh=round(-sum(bills[-1].proven_change.power_kw) * hours, 3),
        error_kwh=bills[-1].baseline_error_kwh,
        revenue=_sum(bills, "amount"),
        dso_penalty=to_cents(_sum(bills, "penalty")),
        paid_to_sites=_sum(payments, "amount"),
        site_penalties=to_cents(_sum(payments, "penalty")),
    )


def _sites(
    casting: Casting, script: Script, records: Records, truths: dict[Event, Truth]
) -> Iterator[SiteResult]:
    could_serve: Counter[str] = Counter()
    for event in truths:
        if event.plan and event.status == Event.Status.SETTLED:
            plan = event.plan.load()
            could_serve.update(np.array(plan.problem.offers.site)[plan.considered].tolist())
    asked, lines = defaultdict(list), defaultdict(list)
    by_id = {event.pk: truth for event, truth in truths.items()}
    for booking in Booking.objects.exclude(change=[]).only(
        "event", "site", "change", "start", "end"
    ):
        if booking.owed.volume_kwh:
            asked[booking.site_id].append(booking)
    paid = SettlementLine.objects.exclude(booking=None).defer("proven_change")
    for line in paid.annotate(site_id=F("booking__site"), start=F("booking__start")):
        lines[line.site_id].append(line)

    def month(of: Any) -> str:
        return f"{of.start.astimezone(casting.cast.zone):%Y-%m}"

    errors = _baseline_errors(casting, records)
    for row, (member, site_id) in enumerate(
        zip(casting.cast.members, records.site_ids, strict=True)
    ):
        own, bookings = lines[site_id], asked[site_id]
        failed = [each for each in bookings if by_id[each.event_id].fails[row]]
        faithful = {*map(month, bookings)} - {*map(month, failed)}
        fines = [_sum([each for each in own if month(each) == key], "penalty") for key in faithful]
        yield SiteResult(
            member.name,
            script.is_live(member),
            usual_kw=round(float(casting.usual_kw[row]), 3),
            flexible_kw=float(casting.flexible_kw[row]),
            could_serve=max(could_serve[str(site_id)], len(bookings)),
            asked=len(bookings),
            failed=len(failed),
            pooled=len({each.booking_id for each in own if Remark.POOLED in each.remarks}),
            ordered_kwh=round(sum(each.owed.volume_kwh for each in bookings), 3),
            true_kwh=round(sum(float(each.shed_kw[row].sum()) for each in by_id.values()) / 60, 3),
            settled_kwh=round(float(_sum(own, "delivered_kwh")), 3),
            earned=_sum(own, "amount"),
            penalties=to_cents(_sum(own, "penalty")),
            faithful_months=len(faithful),
            wrongly_fined_months=sum(to_cents(fine) > 0 for fine in fines),
            **errors[row],
        )


def _baseline_errors(casting: Casting, records: Records) -> list[dict[str, Any]]:
    agreements = [*map(Agreement.of, records.contracts)]
    intervals = casting.windows[-1].split()
    agreed, history = agreed_baselines(records.portfolio, agreements, intervals, direction=-1)
    others = {method: baselines([method] * len(history), history) for method in COMPARED}
    return [
        {
            "baseline": baseline_label({"method": result.method, "recipe": result.recipe}),
            "error_kw": known(result.error_kw),
            "error_kw_by_method": {
                method.value: known(each[row].error_kw) if each[row].method is method else None
                for method, each in others.items()
            },
        }
        for row, result in enumerate(agreed)
    ]


def _sum(lines: Sequence[SettlementLine], name: str) -> Decimal:
    return sum((getattr(line, name) for line in lines), ZERO)
