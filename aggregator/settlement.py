"""Settling an event from its readings: the DSO's bill, each site's payment, and new indices."""

from decimal import Decimal
from typing import Any

import numpy as np

from aggregator.delivery import FULL_COVERAGE, Delivery, fix_baselines, measure
from aggregator.loading import metered_loading_percent
from aggregator.models import DrTransaction, Event, Settlement, SettlementLine
from aggregator.payments import Charge, Performance, charge
from aggregator.records import event_record, site_record
from aggregator.selection import lock_sites
from aggregator.track_record import record_performance
from blockchain import ledger
from feids.models import Setpoint
from timeseries.schedule import Schedule

State = DrTransaction.State
COMPLETED_FROM = 0.8


def settle_event(event: Event) -> Settlement:
    lock_sites(event)
    # Again, because readings from just before the start may have come in after it.
    fix_baselines(event)
    delivery = measure(event)
    setpoints = Setpoint.objects.filter(event_id=event.pk).in_bulk()
    bill = _dso_line(event, delivery)
    payments = [
        _site_line(delivery, row, setpoints.get(booking.pk))
        for row, booking in enumerate(delivery.bookings)
    ]
    loading_percent = metered_loading_percent(event, delivery)
    settlement = Settlement.objects.create(
        event=event,
        currency=event.portfolio.currency,
        ordered_kwh=bill.ordered_kwh,
        delivered_kwh=bill.delivered_kwh,
        revenue=bill.amount,
        customer_payments=sum((line.amount for line in payments), Decimal(0)),
        loading_after_percent=None
        if np.isnan(loading_percent).all()
        else round(np.nanmax(loading_percent), 2),
    )
    for line in (bill, *payments):
        line.settlement = settlement
    SettlementLine.objects.bulk_create([bill, *payments], batch_size=2000)

    for booking, line in zip(delivery.bookings, payments, strict=True):
        if booking.state != State.CANCELLED:
            is_met = line.delivered_kwh >= COMPLETED_FROM * line.ordered_kwh
            booking.state = State.COMPLETED if is_met else State.FAILED
    DrTransaction.objects.bulk_update(delivery.bookings, ["state"], batch_size=2000)
    # A site is judged only on what it was told, and on what could be measured.
    judged = [
        line
        for booking, line in zip(delivery.bookings, payments, strict=True)
        if booking.baseline and booking.pk in setpoints and line.ordered_kwh
    ]
    indices = record_performance(event, judged)
    ledger.append(
        *(_site_report(delivery, row, line, indices) for row, line in enumerate(payments)),
        event_record(event, "event.settled", "oadrUpdateReport", **_figures(bill)),
    )
    return settlement


def _dso_line(event: Event, delivery: Delivery) -> SettlementLine:
    total_kw = delivery.proven_change_kw.sum(axis=0)
    steps = zip(event.owed, total_kw, event.prices_per_kwh, strict=False)
    result = charge(
        Performance(ordered_kw, measured_kw, interval.hours, price, price * event.penalty_share)
        for (interval, ordered_kw), measured_kw, price in steps
    )
    return _line(result, note="" if delivery.is_complete else "Some readings never arrived.")


def _site_line(delivery: Delivery, row: int, setpoint: Setpoint | None) -> SettlementLine:
    booking = delivery.bookings[row]
    penalty_per_kwh, note = Decimal(0), ""
    if setpoint is None or setpoint.issued_at >= setpoint.end:
        note = "The setpoint was not sent in time, so no penalty applies."
    elif not booking.baseline:
        note = "The site has too few readings for a baseline, so nothing can be paid."
    elif (
        setpoint.opt == Setpoint.Opt.OUT and setpoint.opted_at and setpoint.opted_at < booking.start
    ):
        note = "The site opted out beforehand, so no penalty applies."
    else:
        penalty_per_kwh = booking.penalty_per_kwh
        if (delivery.coverage[row] < FULL_COVERAGE)[delivery.is_booked[row]].any():
            note = "Time with no readings counts as not delivered."
    steps = zip(
        delivery.intervals, delivery.asked_kw[row], delivery.proven_change_kw[row], strict=True
    )
    result = charge(
        Performance(asked_kw, measured_kw, interval.hours, booking.price_per_kwh, penalty_per_kwh)
        for interval, asked_kw, measured_kw in steps
    )
    return _line(result, note=note, transaction=booking)


def _line(result: Charge, **fields: Any) -> SettlementLine:
    return SettlementLine(
        ordered_kwh=float(result.ordered_kwh),
        delivered_kwh=float(result.delivered_kwh),
        deficiency_kwh=float(result.deficiency_kwh),
        payment=result.payment,
        penalty=result.penalty,
        **fields,
    )


def _site_report(
    delivery: Delivery, row: int, line: SettlementLine, indices: dict[int, dict[str, Any]]
) -> ledger.Record:
    booking = delivery.bookings[row]
    known = np.flatnonzero(~np.isnan(delivery.metered_kw[row]))
    readings = Schedule.of([delivery.intervals[i] for i in known], delivery.metered_kw[row, known])
    return site_record(
        booking,
        "transaction.settled",
        "oadrUpdateReport",
        state=booking.state,
        baseline=booking.baseline.to_json(),
        metered=readings.to_json(),
        indices=indices.get(booking.site_id),
        **_figures(line),
    )


def _figures(line: SettlementLine) -> dict[str, Any]:
    return {
        "orderedKwh": line.ordered_kwh,
        "deliveredKwh": line.delivered_kwh,
        "payment": str(line.payment),
        "penalty": str(line.penalty),
        "currency": line.settlement.currency,
    }
