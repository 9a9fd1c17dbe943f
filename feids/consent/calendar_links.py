"""Secret addresses at which a calendar program reads a customer's events without signing in."""

import secrets
from typing import Any

from django.contrib.auth.models import User
from django.db import transaction
from django.dispatch import receiver

from feids.access.changes import Author
from feids.access.rules import may
from feids.access.tokens import PREFIX, digest_of
from feids.consent.choices import note_choice
from feids.consent.models import CalendarLink, Choice
from feids.models import Customer
from feids.models.roles import Role
from feids.signals import access_ended
from timeseries import clock


@transaction.atomic
def renew_link(customer: Customer, user: Any, author: Author) -> str:
    """Returns the secret, whose prefix keeps it out of the logs. The person's former one ends."""
    secret = PREFIX + secrets.token_urlsafe(32)
    fresh = {"digest": digest_of(secret), "created_at": clock.now()}
    CalendarLink.objects.update_or_create(customer=customer, user=user, defaults=fresh)
    note_choice(customer.pk, Choice.Kind.LINK_MADE, author)
    return secret


@transaction.atomic
def end_link(customer: Customer, user: Any, author: Author) -> None:
    if customer.calendar_links.filter(user=user).delete()[0]:
        note_choice(customer.pk, Choice.Kind.LINK_ENDED, author)


def customer_behind(secret: str) -> Customer | None:
    links = CalendarLink.objects.select_related("user", "customer__portfolio")
    link = links.filter(digest=digest_of(secret)).first()
    return link.customer if link and may(link.user, link.customer, (Role.CUSTOMER,)) else None


@receiver(access_ended)
def _end_links(user: User, role: Role | None, **_: Any) -> None:
    if role in (None, Role.CUSTOMER):
        CalendarLink.objects.filter(user=user).delete()
