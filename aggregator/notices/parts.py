"""A site's part in an event as its customer is told of it: in the portal, by mail or calendar."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import Any

from django.db.models import Exists, OuterRef, Q, QuerySet, Subquery, TextChoices
from django.utils.translation import gettext_lazy as _

from aggregator.bookings.holds import volume_of
from aggregator.models import Booking
from aggregator.settlement.payments import Performance, charges, rules_of, to_cents, total
from aggregator.settlement.workings import standby_fee
from feids.consent.models import Choice
from feids.models import Setpoint
from timeseries import clock
from timeseries.intervals import DAY, Interval

State = Booking.State
# A cancellation brings a booking's end forward, so those of a period are sought by their start.
LONGEST_EVENT = DAY


class Stage(TextChoices):
    INVITED = "invited", _("Invitation")
    TAKING_PART = "opted_in", _("Taking part")
    STANDBY = "standby", _("On standby")
    OPTED_OUT = "opted_out", _("Opted out")
    CANCELLED = "cancelled", _("Cancelled")


@dataclass(frozen=True)
class Part:
    booking: Booking
    opt: str | None  # None while it has no setpoint
    is_refused: bool

    @property
    def stage(self) -> Stage:
        if self.opt == Setpoint.Opt.OUT or self.is_refused:
            return Stage.OPTED_OUT
        if self.booking.state == State.CANCELLED and self._is_cut_short:
            return Stage.CANCELLED
        if not self.booking.change:
            return Stage.STANDBY
        return Stage.INVITED if self.is_invitation and not self.opt else Stage.TAKING_PART

    @property
    def span(self) -> Interval:
        return volume_of(self.booking).span

    @property
    def is_invitation(self) -> bool:
        return bool(self.booking.terms.get("is_invitation"))

    @property
    def is_off(self) -> bool:
        return self.stage in (Stage.OPTED_OUT, Stage.CANCELLED)

    @property
    def has_begun(self) -> bool:
        return self.span.start <= clock.now()

    @property
    def steps(self) -> list[dict[str, Any]]:
        return [
            {"span": span, "power_kw": abs(kw), "is_less": kw < 0}
            for span, kw in self.booking.change.merged()
            if kw
        ]

    @cached_property
    def earnings(self) -> Decimal:
        """What settlement pays if the site takes part and delivers all that is asked."""
        booking = self.booking
        prices = booking.price_per_kwh, booking.penalty_per_kwh
        in_full = [Performance(kw, kw, step.hours, *prices) for step, kw in booking.change]
        return to_cents(
            (total(charges(in_full, rules_of(booking.terms))) + standby_fee(booking)).net
        )

    @property
    def _is_cut_short(self) -> bool:
        """Settlement also closes as cancelled a booking for which nothing could be owed."""
        return self.booking.end < self.span.end


def parts_of(bookings: QuerySet[Booking], most: int | None = None) -> list[Part]:
    """One for each booking that its site has been told of."""
    refusals = Choice.objects.filter(
        # One that was cancelled beforehand has no length.
        Q(start__lt=OuterRef("end")) | Q(start__lte=OuterRef("start")),
        kind=Choice.Kind.OPTED_OUT,
        site=OuterRef("site"),
        event_id=OuterRef("event"),
        end__gt=OuterRef("start"),
    )
    rows: Any = bookings.exclude(state=State.RESERVED).annotate(
        opt=Subquery(Setpoint.objects.filter(pk=OuterRef("pk")).values("opt")),
        is_refused=Exists(refusals),
    )
    rows = rows.select_related("site__portfolio", "site__customer", "event")
    return [Part(row, row.opt, row.is_refused) for row in rows[:most]]


def current_parts(bookings: QuerySet[Booking], since: datetime, most: int) -> list[Part]:
    """Those that end after `since`, in order. A site has one part in each event."""
    is_cancelled = Q(state=State.CANCELLED)
    same_part = Booking.objects.filter(event=OuterRef("event"), site=OuterRef("site"))
    is_replaced = Exists(same_part.exclude(state__in=[State.RESERVED, State.CANCELLED]))
    recent = bookings.filter(
        Q(end__gt=since) & ~is_cancelled | is_cancelled & ~is_replaced,
        start__gt=since - LONGEST_EVENT,
    )
    # If there are too many, those that still ask something come first.
    recent = recent.alias(is_idle=is_cancelled | Q(end__lte=clock.now())).order_by(
        "is_idle", "start"
    )
    current = {}
    for part in sorted(parts_of(recent, most), key=_precedence):
        current[part.booking.event_id, part.booking.site_id] = part
    unended = (part for part in current.values() if part.span.end > since)
    return sorted(unended, key=lambda part: (part.span, part.booking.site_id))


def _precedence(part: Part) -> tuple[bool, ...]:
    booking = part.booking
    is_at_events_time = bool(part.span.overlap(booking.event.window))
    return booking.state != State.CANCELLED, is_at_events_time, bool(booking.change)
