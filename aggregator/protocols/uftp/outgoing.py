"""Our messages: stored, put in the outbox, and signed as they are sent."""

from collections.abc import Sequence
from typing import Any
from uuid import UUID, uuid4

from django.db import transaction
from django.utils.translation import gettext as _

from aggregator.protocols.uftp import wire
from aggregator.protocols.uftp.models import Dialect, Link, Message
from aggregator.protocols.uftp.signing import seal
from aggregator.protocols.uftp.wire import Part
from blockchain.locks import lock_until_commit
from feids.models import Outgoing
from feids.outbox.https import WORTH_RETRYING, call
from feids.outbox.queue import NotSentError, carries, post
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import DAY

CHANNEL = "uftp"
ACCEPTED, REJECTED = "Accepted", "Rejected"
# The specification asks for an hour at least. With 419, the DSO could not look up our key.
RETRIED_FOR = DAY
TEMPORARY = WORTH_RETRYING | {404, 419}


def lock_link(link: Link) -> None:
    """One thing at a time happens with a DSO. This lock comes before any event's."""
    lock_until_commit(f"uftp:{link.pk}")


def send(
    link: Link, body: Part, *, conversation_id: UUID | None = None, version: str = ""
) -> Message:
    now, message_id = clock.now(), uuid4()
    day = body.get("Period") or now.astimezone(link.zone).date()
    heading: dict[str, Any] = {
        "Version": version if version in Dialect.Version else link.dialect_on(day).version,
        "SenderDomain": link.own_domain,
        "RecipientDomain": link.dso_domain,
        "TimeStamp": now.replace(microsecond=0),
        "MessageID": message_id,
        "ConversationID": conversation_id or uuid4(),
    }
    message = link.messages.create(
        is_ours=True,
        kind=body.kind,
        message_id=message_id,
        conversation_id=heading["ConversationID"],
        xml=wire.write(Part(body.kind, {**heading, **body.values}, body.children)),
        result=body.get("Result", ""),
        reason=body.get("RejectionReason") or "",
    )
    _post(message)
    return message


@transaction.atomic
def send_again(message: Message) -> None:
    """For one that the outbox has given up, or is slow to retry, once its cause is mended."""
    if not message.is_ours or message.sent_at:
        raise ConflictError(_("This message has been delivered already."))
    lock_link(message.link)
    tried = Outgoing.objects.filter(channel=CHANNEL, payload__message=message.pk, sent_at=None)
    if not tried.filter(due_at__isnull=False).update(due_at=clock.now()):
        tried.delete()
        _post(message)


def _post(message: Message) -> None:
    link, expiry = message.link, clock.now() + RETRIED_FOR
    payload = {"message": message.pk, "conversation": str(message.conversation_id)}
    post(link.dso.portfolio_id, CHANNEL, [payload], expires_at=expiry, to=link.pk)


def reply(link: Link, to: Part, body: Part) -> Message:
    return send(link, body, conversation_id=to["ConversationID"], version=to["Version"])


def response_to(message: Part, rejection: str = "", children: Sequence[Part] = ()) -> Part:
    verdict = {
        "Result": REJECTED if rejection else ACCEPTED,
        "RejectionReason": rejection or None,
        f"{message.kind}MessageID": message["MessageID"],
    }
    return Part(f"{message.kind}Response", verdict, children)


def respond(link: Link, to: Part, rejection: str = "", children: Sequence[Part] = ()) -> None:
    """Give a message its verdict."""
    response = reply(link, to, response_to(to, rejection, children))
    stored = link.messages.filter(is_ours=False, message_id=to["MessageID"])
    stored.update(result=response.result, reason=rejection)


@carries(CHANNEL)
def _deliver(waiting: Outgoing) -> None:
    message = Message.objects.select_related("link").get(pk=waiting.payload["message"])
    link = message.link
    if not link.is_active:
        raise NotSentError("The link is switched off.")
    earlier = Outgoing.objects.filter(lane=waiting.lane, pk__lt=waiting.pk, due_at__isnull=False)
    if earlier.filter(payload__conversation=waiting.payload["conversation"]).exists():
        raise NotSentError("It waits for an earlier message of its conversation.")
    body = seal(message.xml.encode(), link.private_key)
    envelope = {"SenderDomain": link.own_domain, "SenderRole": "AGR", "Body": body}
    call(
        "POST",
        link.endpoint,
        headers={"Content-Type": "text/xml; charset=utf-8"},
        content=wire.write(Part("SignedMessage", envelope)),
        certificate=link.certificate,
        allow_private=link.allow_private,
    ).require_success(TEMPORARY)
    Message.objects.filter(pk=message.pk).update(sent_at=clock.now())
