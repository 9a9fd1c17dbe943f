"""What crosses to and from a peer, and who it is."""

import secrets
from dataclasses import replace
from datetime import timedelta
from typing import Any
from uuid import UUID

from django.db import transaction

from aggregator.models import Event, Peer
from aggregator.monitoring.wire import TO_NODE, TO_PEER, peer_link, peer_of
from dvn.negotiation.messages import MAX_NAME_LENGTH, MAX_TTL, Message, Type
from dvn.negotiation.messaging import DEFAULT_TTL
from feids.access.tokens import digest_of
from feids.models import Outgoing
from feids.outbox.https import post_json
from feids.outbox.queue import NotSentError, carries, post
from timeseries import clock
from timeseries.errors import ConflictError, InputError

PATH = "/api/v1/negotiation/"
TO_DESK = "desk"
STALE_AFTER = timedelta(minutes=15)
MOST_WAITING = 200
# Leaves room for the peer's prefix.
LONGEST_SENDER = MAX_NAME_LENGTH - 30
SELLERS_ANSWERS = (Type.OFFER, Type.ACKNOWLEDGED, Type.WITHDRAWN)


def renew_token(peer: Peer) -> str:
    """The token that the peer is to send us. Only its hash is kept, and the caller saves that."""
    token = f"gtp_{secrets.token_urlsafe(32)}"
    peer.secret_digest = digest_of(token)
    return token


def find_peer(token: str) -> Peer | None:
    live = Peer.objects.filter(retired_at=None, point__retired_at=None)
    return live.select_related("point__dso").filter(secret_digest=digest_of(token)).first()


@transaction.atomic
def admit(peer: Peer, document: Any) -> None:
    """Queue a peer's message: for our nodes if it is about our event, and else for the desk."""
    message = Message.from_json(document)
    try:
        topic = UUID(document.get("topic"))
    except (AttributeError, TypeError, ValueError):
        raise InputError("topic must be a UUID.", field="topic") from None
    if len(message.sender) > LONGEST_SENDER:
        raise InputError(f"sender may have {LONGEST_SENDER} characters at most.", field="sender")
    channel, to, link = TO_DESK, str(peer.pk), peer_link(peer)
    if Event.objects.filter(pk=topic, point=peer.point_id).exists():
        channel, to, message = TO_NODE, str(topic), _as_answer(peer, message)
    waiting = Outgoing.objects.filter(lane=f"{channel}:{to}", due_at__isnull=False)
    if waiting.filter(payload__from=link).count() >= MOST_WAITING:
        raise ConflictError("Too many of your messages are waiting.", field="topic")
    payload = {"topic": str(topic), "from": link, "to": "", "message": message.to_json()}
    expires_at = clock.now() + STALE_AFTER
    post(peer.point.dso.portfolio_id, channel, [payload], to=to, expires_at=expires_at)


def most_w(peer: Peer) -> int:
    return max(round(1000 * peer.max_kw), 1)


def _as_answer(peer: Peer, message: Message) -> Message:
    """In our own event a peer may only sell, under a name that cannot pass for a node's."""
    if not message.is_response or message.type not in SELLERS_ANSWERS:
        raise InputError("On this topic, only answers to our demands are taken.", field="type")
    return replace(
        message,
        sender=peer_link(peer) + message.sender,
        # The DSO pays only for what our own sites deliver, so a peer counts as further than any.
        hops=min(message.hops + DEFAULT_TTL, MAX_TTL - 1),
        power=min(message.power, most_w(peer)),
    )


@carries(TO_PEER)
def _send(outgoing: Outgoing) -> None:
    link, message = outgoing.payload["to"], Message.from_json(outgoing.payload["message"])
    peer = Peer.objects.filter(pk=peer_of(link) or 0, retired_at=None).exclude(secret="").first()
    if peer is None:
        raise NotSentError("The peer is retired, or its token is missing.", is_permanent=True)
    accepted = message.accepted_offers
    if accepted is not None:
        accepted = tuple(name.removeprefix(link) for name in accepted if name.startswith(link))
    message = replace(message, accepted_offers=accepted, power=min(message.power, most_w(peer)))
    post_json(
        peer.url.rstrip("/") + PATH,
        message.to_json() | {"topic": outgoing.payload["topic"]},
        token=peer.secret,
        certificate=peer.certificate,
        allow_private=peer.allow_private,
    )
