"""Sending alerts out, through the outbox."""

from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.db.models import Q, QuerySet
from guardian.shortcuts import get_users_with_perms

from aggregator.alerts.kinds import AlertKind
from aggregator.alerts.models import Alert, Routing
from aggregator.protocols.webhooks.models import Webhook
from aggregator.protocols.webhooks.sending import announce
from feids.models import Flag, Outgoing, Portfolio
from feids.models.roles import OPERATORS
from feids.outbox.email import send_email
from feids.outbox.queue import carries, post
from timeseries import clock
from timeseries.intervals import DAY, iso

EMAIL = "alert-email"
SITES_NAMED = 20


def tell(alert: Alert) -> None:
    routing = Routing.of(alert.portfolio)
    _post_to_webhooks(alert, routing, "alert.raised")
    if settings.CAN_SEND_EMAIL and alert.kind in routing.mailed_kinds:
        staff = staff_with_email(alert.portfolio) if routing.mails_staff else []
        # No user stands for the portfolio's mailbox.
        users = [user.pk for user in staff] + ([None] if routing.mailbox else [])
        payloads = [{"alert": alert.pk, "user": user} for user in users]
        post(alert.portfolio_id, EMAIL, payloads, expires_at=clock.now() + DAY)


def tell_resolved(alert: Alert) -> None:
    """To webhooks alone, so that a pager can close what it was told of."""
    if alert.told_at:
        _post_to_webhooks(alert, Routing.of(alert.portfolio), "alert.resolved")


def webhooks_of(portfolio: Portfolio) -> QuerySet[Webhook]:
    return Webhook.objects.filter(portfolio=portfolio, dso=None)


def staff_with_email(portfolio: Portfolio) -> list[User]:
    """Those who run the portfolio, and can be reached."""
    roles = [role.codename for role in OPERATORS]
    staff: Any = get_users_with_perms(portfolio, only_with_perms_in=roles, with_group_users=False)
    everyone = User.objects.filter(Q(pk__in=staff.values("pk")) | Q(is_superuser=True))
    return list(everyone.filter(is_active=True).exclude(email="").order_by("username"))


def _post_to_webhooks(alert: Alert, routing: Routing, news: str) -> None:
    if alert.kind not in routing.posted_kinds:
        return
    data = {
        "id": alert.pk,
        "portfolio": alert.portfolio.name,
        "kind": alert.kind,
        "is_critical": alert.is_critical,
        "title": str(alert),
        "detail": alert.detail,
        "url": settings.PUBLIC_URL + alert.path,
        "raised_at": iso(alert.raised_at),
        "resolved_at": alert.resolved_at and iso(alert.resolved_at),
    }
    announce(webhooks_of(alert.portfolio).filter(is_active=True), news, data)


@carries(EMAIL)
def _send_email(message: Outgoing) -> None:
    alert = Alert.objects.select_related("portfolio").get(pk=message.payload["alert"])
    if address := _address_of(message.payload["user"], alert.portfolio):
        facts = {"alert": alert, "zone": alert.portfolio.zone, "sites": _sites_behind(alert)}
        send_email(address, "emails/alert.txt", facts)


def _address_of(user_id: int | None, portfolio: Portfolio) -> str:
    """As it is now, so that nobody is mailed who has left since."""
    if user_id is None:
        return Routing.of(portfolio).mailbox
    return next((user.email for user in staff_with_email(portfolio) if user.pk == user_id), "")


def _sites_behind(alert: Alert) -> list[str]:
    if alert.kind != AlertKind.SILENCE:
        return []
    flags = Flag.objects.filter(kind=Flag.Kind.SILENT, site__portfolio=alert.portfolio)
    return [str(flag.site) for flag in flags.select_related("site")[:SITES_NAMED]]
