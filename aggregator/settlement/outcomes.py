"""What an event showed of each site: its booking's last state, and how reliable it was."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any
from uuid import UUID

from aggregator.bookings.track_record import Outcome, record_performance, revise_performance
from aggregator.models import Booking, Event
from aggregator.models.settlement import Remark
from aggregator.settlement.claims import Claim
from aggregator.settlement.payments import ZERO
from aggregator.settlement.workings import Reckoning

State = Booking.State
COMPLETED_FROM = 0.8
# By booking, what its ledger entry says of it.
Facts = dict[UUID | None, dict[str, Any]]


def close_bookings(event: Event, claims: Sequence[Claim], sites: Sequence[Reckoning]) -> Facts:
    event.bookings.filter(state=State.ISSUED).update(state=State.ACTIVE)
    _set_states(event, claims, sites, among=[State.ACTIVE])
    indices = record_performance(event, list(map(_outcome, claims, sites)))
    return {
        key: {"state": state, "indices": indices.get(site_id)}
        for key, site_id, state in event.bookings.values_list("pk", "site", "state")
    }


def revise_bookings(event: Event, claims: Sequence[Claim], sites: Sequence[Reckoning]) -> Facts:
    """After readings that came late or were corrected. Returns those that changed."""
    turned = _set_states(event, claims, sites, among=[State.COMPLETED, State.FAILED])
    indices = revise_performance(event, list(map(_outcome, claims, sites)))
    return {
        booking.pk: {
            "state": turned.get(booking.pk, booking.state),
            "indices": indices.get(booking.site_id),
        }
        for booking in (claim.booking for claim in claims)
        if booking.pk in turned or booking.site_id in indices
    }


def _set_states(
    event: Event, claims: Sequence[Claim], sites: Sequence[Reckoning], among: list[State]
) -> dict[UUID, str]:
    now = dict(event.bookings.filter(state__in=among).values_list("pk", "state"))
    due = {c.booking.pk: _last_state(c, site) for c, site in zip(claims, sites, strict=True)}
    turned = {key: due[key] for key in now if due.get(key, now[key]) != now[key]}
    for state in set(turned.values()):
        event.bookings.filter(pk__in=[k for k in turned if turned[k] == state]).update(state=state)
    return turned


def _last_state(claim: Claim, site: Reckoning) -> str:
    """A site fails only by a shortfall that its baseline's error cannot explain."""
    charge = site.charge
    is_met = charge.delivered_kwh >= Decimal(str(COMPLETED_FROM)) * charge.ordered_kwh
    if not charge.ordered_kwh or not (claim.told_kwh or is_met):
        return State.CANCELLED.value
    lacking_kwh = Decimal(claim.told_kwh) - site.balance.moved_kwh
    allowed_kwh = max(site.error_kwh or ZERO, Decimal((1 - COMPLETED_FROM) * claim.told_kwh))
    return (State.COMPLETED if is_met or lacking_kwh <= allowed_kwh else State.FAILED).value


def _outcome(claim: Claim, site: Reckoning) -> Outcome:
    """Time with no readings counts as not delivered; time before the site was told does not."""
    is_provable = Remark.UNPROVABLE not in site.doubts
    if not (claim.told_kwh and claim.booking.baseline and is_provable):
        return Outcome(claim.booking, None)
    return Outcome(
        claim.booking, round(min(float(site.charge.delivered_kwh) / claim.told_kwh, 1), 6)
    )
