"""Which ledger entries a user may see, and finding one among them."""

import re
from typing import Any

from django.db.models import Q, QuerySet

from aggregator.bookings.records import SHOWN_TO_CUSTOMER, SHOWN_TO_DSO
from aggregator.models import Dso, Event
from blockchain.models import Entry
from feids.access.roles import has_every_portfolio, holds
from feids.access.rules import permitted
from feids.models import Customer, Portfolio
from feids.models.roles import STAFF, Role

SUBJECT_KINDS = ("portfolio", "event", "dso", "customer", "site")
_UUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"


def visible_entries(user: Any) -> QuerySet[Entry]:
    """All of a portfolio's for its staff; and for a DSO or a customer, its own of some kinds."""
    if has_every_portfolio(user, STAFF):
        return Entry.objects.all()

    def under(model: Any, *roles: Role) -> Q:
        subjects = [row.subject for row in permitted(user, model.objects.all(), roles)]
        return Q(subjects__overlap=subjects) if subjects else Q(pk__in=[])

    # The hash covers the whole payload, so an older entry that counts the sites is withheld whole.
    of_dso = under(Dso, Role.DSO) & Q(kind__in=SHOWN_TO_DSO) & ~Q(payload__has_key="sites")
    of_customer = under(Customer, Role.CUSTOMER) & Q(kind__in=SHOWN_TO_CUSTOMER)
    return Entry.objects.filter(under(Portfolio, *STAFF) | of_dso | of_customer)


def sees_every_entry(user: Any) -> bool:
    own = permitted(user, Portfolio.objects.all(), STAFF)
    return holds(user, STAFF) and not Portfolio.objects.exclude(pk__in=own).exists()


def found_by(user: Any, text: str) -> Q:
    """By an event's reference, which the ledger does not hold, or by what an entry does hold."""
    if not (text := text.strip()):
        return Q()
    events = permitted(user, Event.objects.filter(reference__iexact=text), (*STAFF, Role.DSO))
    subjects = [event.subject for event in events.only("pk")]
    found = _holding(text.lower())
    return found | Q(subjects__overlap=subjects) if subjects else found


def _holding(text: str) -> Q:
    """As its number, the start of its hash, a subject or its bare id, or a part of its kind."""
    if re.fullmatch(_UUID, text):
        return Q(subjects__overlap=[f"{kind}:{text}" for kind in SUBJECT_KINDS])
    if ":" in text:
        return Q(subjects__contains=[text])
    found = Q(seq=int(text)) if re.fullmatch("[0-9]{1,18}", text) else Q(kind__contains=text)
    if re.fullmatch("[0-9a-f]{8,64}", text):
        found |= Q(hash__startswith=text)
    return found
