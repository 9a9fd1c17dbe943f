"""Whether a plan that has waited may still ask what it reserved."""

from aggregator.bookings.holds import bookings_and_standby, volume_of
from aggregator.models import Booking, Event
from feids.consent.limits import consents_of
from feids.protocols.openadr.v2.absences import absences
from timeseries.weekly import parse_windows


def is_still_permitted(event: Event) -> bool:
    """By each site's customer, its VEN, an admin's pause and its contract's hours."""
    reserved = list(bookings_and_standby(event).filter(state=Booking.State.RESERVED))
    site_ids, zone = [booking.site_id for booking in reserved], event.portfolio.zone
    consents, away = consents_of(site_ids, event.start), absences(site_ids, event.start)

    def is_permitted(booking: Booking) -> bool:
        asked, agreed = volume_of(booking), parse_windows(booking.contract.windows)
        steps = [step for step, kw in asked if kw]
        return (
            booking.site.available
            and consents[booking.site_id].allows(asked, event.pk, event.window)
            and all(agreed.covers(step, zone) for step in steps)
            and not any(step.overlap(span) for step in steps for span in away[booking.site_id])
        )

    return all(map(is_permitted, reserved))
