"""Posting news to webhooks, and signing each attempt to deliver it."""

import hmac
import json
from base64 import b64decode, b64encode
from collections.abc import Iterable
from typing import Any
from uuid import uuid4

from django.db.models import QuerySet

from aggregator.protocols.webhooks.models import SECRET_PREFIX, Webhook
from feids.models import Outgoing
from feids.outbox.https import call
from feids.outbox.queue import NotSentError, carries, post
from timeseries import clock
from timeseries.intervals import DAY, iso

CHANNEL = "webhook"
RETRIED_FOR = 3 * DAY
FORMER_SECRET_SIGNS_FOR = DAY
# A receiver that is being mended may answer anything. Only 410 Gone is its last word.
TEMPORARY = frozenset(range(100, 500)) - {410}


def announce(webhooks: Iterable[Webhook], kind: str, data: dict[str, Any]) -> None:
    """Call it in the transaction that makes the change."""
    now = clock.now()
    for webhook in webhooks:
        news = {"type": kind, "timestamp": iso(now), "data": data}
        payload = {"webhook": webhook.pk, "id": f"msg_{uuid4().hex}", "news": news}
        post(webhook.portfolio_id, CHANNEL, [payload], expires_at=now + RETRIED_FOR, to=webhook.pk)


def deliveries_to(webhook: Webhook) -> QuerySet[Outgoing]:
    return Outgoing.objects.filter(lane=f"{CHANNEL}:{webhook.pk}").order_by("-id")


def state_of(delivery: Outgoing) -> str:
    return "delivered" if delivery.sent_at else "waiting" if delivery.due_at else "failed"


def signature(secret: str, message_id: str, timestamp: str, body: str) -> str:
    key = b64decode(secret.removeprefix(SECRET_PREFIX))
    digest = hmac.digest(key, f"{message_id}.{timestamp}.{body}".encode(), "sha256")
    return f"v1,{b64encode(digest).decode()}"


@carries(CHANNEL)
def _deliver(delivery: Outgoing) -> None:
    webhook = Webhook.objects.filter(pk=delivery.payload["webhook"], is_active=True).first()
    if webhook is None:
        raise NotSentError("The webhook was switched off.", is_permanent=True)
    secrets = [webhook.secret]
    if webhook.former_secret and clock.now() < webhook.renewed_at + FORMER_SECRET_SIGNS_FOR:
        secrets.append(webhook.former_secret)
    body = json.dumps({**delivery.payload["news"], "sequence": delivery.pk})
    # The wall clock, since the receiver compares it with its own.
    message_id, timestamp = delivery.payload["id"], str(int(clock.real_seconds()))
    headers = {
        "Content-Type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": " ".join(signature(s, message_id, timestamp, body) for s in secrets),
    }
    call(
        "POST",
        webhook.url,
        headers=headers,
        content=body,
        certificate=webhook.certificate,
        allow_private=webhook.allow_private,
    ).require_success(TEMPORARY)
