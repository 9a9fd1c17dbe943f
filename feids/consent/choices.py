"""Storing what customers choose, each time with its entry in their log."""

from datetime import datetime
from typing import Any
from uuid import UUID

from django.db import transaction

from feids.access.changes import Author
from feids.consent.models import Choice, MailWishes, Wishes
from feids.models import Customer, Site
from timeseries import clock
from timeseries.intervals import Interval

Kind = Choice.Kind


def note_choice(customer_id: int, kind: Choice.Kind, author: Author | None, **facts: Any) -> None:
    who = {"author": author.name, "channel": author.channel} if author else {}
    Choice.objects.create(customer_id=customer_id, kind=kind, **who, **facts)


def note_refusal(
    site: Site, event_id: UUID, span: Interval, author: Author | None, at: datetime
) -> None:
    """Once, however often it is said."""
    facts = {"site": site, "event_id": event_id, "start": span.start, "end": span.end}
    if not Choice.objects.filter(kind=Kind.OPTED_OUT, **facts).exists():
        note_choice(site.customer_id, Kind.OPTED_OUT, author, made_at=at, **facts)


def wishes_of(site: Site) -> Wishes:
    return getattr(site, "wishes", None) or Wishes(site_id=site.pk)


def store_wishes(site: Site, author: Author, *, is_paused: bool, hours: str) -> None:
    """Only for `aggregator.bookings.leaving`, which also sees to what is booked already."""
    wishes, _ = Wishes.objects.get_or_create(site=site)
    if (wishes.is_paused, wishes.hours) != (is_paused, hours):
        wishes.is_paused, wishes.hours = is_paused, hours
        wishes.save()
        chosen = {"is_paused": is_paused, "hours": hours}
        note_choice(site.customer_id, Kind.WISHES, author, site=site, chosen=chosen)


def mail_wishes_of(customer: Customer) -> MailWishes:
    return getattr(customer, "mail_wishes", None) or MailWishes(customer_id=customer.pk)


@transaction.atomic
def choose_mail(customer: Customer, author: Author, *, events: str, payments: bool) -> None:
    wishes, _ = MailWishes.objects.select_for_update().get_or_create(customer=customer)
    if (wishes.events, bool(wishes.payments_since)) != (events, payments):
        wishes.events = events
        wishes.payments_since = (wishes.payments_since or clock.now()) if payments else None
        wishes.save()
        note_choice(customer.pk, Kind.MAIL, author, chosen={"events": events, "payments": payments})
