"""Who is told when something goes wrong, and telling them of a ledger that is not whole."""

from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.db.models import Q
from django.dispatch import receiver
from guardian.shortcuts import get_users_with_perms

from blockchain.models import Audit
from blockchain.signals import ledger_broken
from feids.access.roles import OPERATORS
from feids.models import Outgoing, Portfolio
from feids.outbox.email import send_email
from feids.outbox.queue import carries, post
from timeseries.intervals import DAY

LEDGER_CHANNEL = "ledger-alert"


def operators_to_alert(portfolio: Portfolio) -> list[int]:
    """The ids of those who run the portfolio and can be reached by email."""
    if not settings.CAN_SEND_EMAIL:
        return []
    roles = [role.codename for role in OPERATORS]
    staff: Any = get_users_with_perms(portfolio, only_with_perms_in=roles, with_group_users=False)
    everyone = User.objects.filter(Q(pk__in=staff.values("pk")) | Q(is_superuser=True))
    return list(everyone.filter(is_active=True).exclude(email="").values_list("pk", flat=True))


@receiver(ledger_broken)
def _alert_of_broken_ledger(audit: Audit, **_: Any) -> None:
    told: set[int] = set()
    for portfolio in Portfolio.objects.all():
        untold = set(operators_to_alert(portfolio)) - told
        payloads = [{"user": user_id, "fault": audit.fault} for user_id in sorted(untold)]
        post(portfolio.pk, LEDGER_CHANNEL, payloads, expires_at=audit.checked_at + DAY)
        told |= untold


@carries(LEDGER_CHANNEL)
def _send_ledger_alert(message: Outgoing) -> None:
    if user := User.objects.filter(pk=message.payload["user"]).exclude(email="").first():
        send_email(user.email, "emails/ledger_broken.txt", message.payload)
