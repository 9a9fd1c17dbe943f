"""Sending alerts out, through the outbox."""

from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.db.models import Q, QuerySet
from guardian.shortcuts import get_users_with_perms

from aggregator.alerts.kinds import AlertKind
from aggregator.alerts.models import Alert, OnCall, Routing
from aggregator.protocols.webhooks.models import Webhook
from aggregator.protocols.webhooks.sending import announce
from feids.models import Flag, Outgoing, Portfolio
from feids.models.roles import OPERATORS
from feids.outbox.email import compose, send_email
from feids.outbox.queue import carries, post
from feids.outbox.services import notify
from timeseries import clock
from timeseries.intervals import DAY, iso

EMAIL, SERVICE = "alert-email", "alert-service"
TEMPLATE = "emails/alert.txt"
SITES_NAMED = 20


def tell(alert: Alert, routing: Routing) -> None:
    _post_to_webhooks(alert, routing, "alert.raised")
    if alert.kind not in routing.mailed_kinds:
        return
    if settings.CAN_SEND_EMAIL:
        for user in staff_with_email(alert.portfolio) if routing.mails_staff else []:
            _post(alert.portfolio_id, EMAIL, alert, user=user.pk)
        if routing.mailbox:
            _post(alert.portfolio_id, EMAIL, alert, user=None)
    for person in alert.portfolio.on_call.all():
        if alert.escalated_at or not person.is_second:
            tell_on_call(person, alert)


def tell_on_call(person: OnCall, alert: Alert | None) -> None:
    """With no alert, a test."""
    channel, to = (SERVICE, person.pk) if person.service else (EMAIL, "")
    _post(person.portfolio_id, channel, alert, to=to, on_call=person.pk)


def notices_to(person: OnCall) -> QuerySet[Outgoing]:
    notices = Outgoing.objects.filter(portfolio=person.portfolio_id, channel__in=[EMAIL, SERVICE])
    return notices.filter(payload__on_call=person.pk)


def _post(
    portfolio_id: int, channel: str, alert: Alert | None, to: object = "", **who: int | None
) -> None:
    """A notice that still waits is hurried instead, or a server that is back would send a heap."""
    payload, now = {"alert": alert and alert.pk, **who}, clock.now()
    waiting = Outgoing.objects.filter(lane=f"{channel}:{to}", due_at__isnull=False, payload=payload)
    if not waiting.update(due_at=now, expires_at=now + DAY):
        post(portfolio_id, channel, [payload], expires_at=now + DAY, to=to)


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
        "is_escalated": bool(alert.escalated_at),
        "title": str(alert),
        "detail": alert.detail,
        "url": settings.PUBLIC_URL + alert.path,
        "raised_at": iso(alert.raised_at),
        "resolved_at": alert.resolved_at and iso(alert.resolved_at),
    }
    announce(webhooks_of(alert.portfolio).filter(is_active=True), news, data)


@carries(EMAIL)
def _send_email(message: Outgoing) -> None:
    if address := _address_of(message.payload, message.portfolio):
        send_email(address, TEMPLATE, _facts_of(message))


@carries(SERVICE)
def _send_by_service(message: Outgoing) -> None:
    if person := OnCall.objects.filter(pk=message.payload["on_call"]).first():
        # Another company's server is told no site's name.
        facts: dict[str, Any] = {**_facts_of(message), "sites": []}
        is_critical = bool(facts["alert"] and facts["alert"].is_critical)
        notice = compose(TEMPLATE, facts)
        notify(person.address, *notice, is_critical=is_critical, allow_private=person.allow_private)


def _facts_of(message: Outgoing) -> dict[str, Any]:
    portfolio, alert_id = message.portfolio, message.payload["alert"]
    alert = portfolio.alerts.get(pk=alert_id) if alert_id else None
    sites = _sites_behind(alert) if alert else []
    return {"alert": alert, "portfolio": portfolio, "zone": portfolio.zone, "sites": sites}


def _address_of(payload: dict[str, Any], portfolio: Portfolio) -> str:
    """As it is now, so that nobody is mailed who has left since."""
    if "on_call" in payload:
        return next((each.address for each in portfolio.on_call.filter(pk=payload["on_call"])), "")
    if payload["user"] is None:
        return Routing.of(portfolio).mailbox
    return next(
        (each.email for each in staff_with_email(portfolio) if each.pk == payload["user"]), ""
    )


def _sites_behind(alert: Alert) -> list[str]:
    if alert.kind != AlertKind.SILENCE:
        return []
    flags = Flag.objects.filter(kind=Flag.Kind.SILENT, site__portfolio=alert.portfolio)
    return [str(flag.site) for flag in flags.select_related("site")[:SITES_NAMED]]
