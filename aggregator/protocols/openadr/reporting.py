"""Telling the DSO whether we take its event on, and afterwards what was delivered."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from aggregator.bookings.delivery import FULL_COVERAGE, measure
from aggregator.models import Event
from aggregator.protocols.openadr.models import Notice
from aggregator.protocols.openadr.vtn import Vtn, decoded, object_id
from aggregator.settlement.coarse_meters import on_whole_intervals
from feids.outbox.queue import NotSentError
from feids.protocols.openadr.v3.dispatch import period
from feids.protocols.openadr.v3.models import Json

Status = Event.Status
UNDECIDED = (Status.RECEIVED, Status.AWAITING_APPROVAL)
UNITS = {"DELTA_USAGE": "KWH", "USAGE": "KWH", "DEMAND": "KW", "BASELINE": "KW"}


def report_back(vtn: Vtn, notice: Notice) -> None:
    """Sends each report that has become due, or whose grounds have changed."""
    for name, grounds, build in _due(notice):
        sent = notice.reports.get(name, {})
        if sent.get("grounds") == grounds:
            continue
        head = {"eventID": notice.remote_id, "clientName": notice.link.ven_name, "reportName": name}
        try:
            report_id, notice.report_error = _send(vtn, head | build(), sent.get("id")), ""
        except NotSentError as error:
            if not error.is_permanent:
                raise
            report_id, notice.report_error = sent.get("id"), str(error)
        notice.reports[name] = {"id": report_id, "grounds": grounds}
        notice.save(update_fields=["reports", "report_error"])


def _due(notice: Notice) -> Iterator[tuple[str, str, Callable[[], Json]]]:
    requests = list(
        notice.requests.select_related("point", "settlement", "amendment").order_by("reference")
    )
    standing = [each for each in requests if each.status != Status.CANCELLED]
    if not notice.is_withdrawn and not any(map(_is_undecided, standing)):
        opts = [(str(each.point), _is_taken(each)) for each in standing]
        # Terms that we could not take in get a no, even where the earlier ones still stand.
        if opts := [("AGGREGATED_REPORT", False)] if notice.refusal else opts:
            yield "opt", repr((opts, [each.revision for each in standing])), partial(_opts, opts)
    if settled := [each for each in requests if hasattr(each, "settlement")]:
        grounds = repr(
            [(each.settlement.delivered_kwh, each.settlement.is_final) for each in settled]
        )
        yield "delivery", grounds, partial(_delivery, settled, notice.asked_payloads)


def _is_undecided(request: Event) -> bool:
    is_amending = hasattr(request, "amendment") and request.amendment.is_waiting
    return request.status in UNDECIDED or is_amending


def _is_taken(request: Event) -> bool:
    """An amendment that was adopted is gone."""
    return request.status != Status.REJECTED and not hasattr(request, "amendment")


def _opts(opts: Sequence[tuple[str, bool]]) -> Json:
    resources = []
    for name, is_taken in opts:
        payload = {"type": "OPT", "values": ["OPT_IN" if is_taken else "OPT_OUT"]}
        resources.append({"resourceName": name, "intervals": [{"id": 0, "payloads": [payload]}]})
    return {"resources": resources}


def _delivery(requests: Sequence[Event], asked: Sequence[str]) -> Json:
    types = [name for name in UNITS if name == "DELTA_USAGE" or name in asked]
    return {
        "payloadDescriptors": [
            {"objectType": "REPORT_PAYLOAD_DESCRIPTOR", "payloadType": name, "units": UNITS[name]}
            for name in types
        ],
        "resources": [
            {"resourceName": str(request.point), "intervals": list(_intervals(request, types))}
            for request in requests
        ],
    }


def _intervals(request: Event, types: Sequence[str]) -> Iterator[Json]:
    """Sums over the booked sites. One that lacks a site's readings is left out, never zero."""
    delivery = measure(request)
    metered_kw = np.where(delivery.coverage >= FULL_COVERAGE, delivery.metered_kw, np.nan)
    proven_kw = np.nan_to_num(on_whole_intervals(delivery)[0]) * delivery.coverage
    for column, interval in enumerate(delivery.intervals):
        sites = delivery.is_booked[:, column]
        figures = {
            "DELTA_USAGE": proven_kw[sites, column].sum() * interval.hours,
            "USAGE": metered_kw[sites, column].sum() * interval.hours,
            "DEMAND": metered_kw[sites, column].sum(),
            "BASELINE": delivery.baseline_kw[sites, column].sum(),
        }
        payloads = [
            {"type": name, "values": [round(float(figures[name]), 3)]}
            for name in types
            if not np.isnan(figures[name])
        ]
        yield {"id": column, "intervalPeriod": period(interval), "payloads": payloads}


def _send(vtn: Vtn, report: Json, report_id: str | None) -> str | None:
    if report_id and (answer := vtn.item("PUT", "reports", report_id, json=report)).status != 404:
        answer.require_success()
        return report_id
    answer = vtn.ask("POST", "reports", json=report)
    # It has the report already if our last poll was cut short after sending it.
    return None if answer.status == 409 else object_id(decoded(answer, dict))
