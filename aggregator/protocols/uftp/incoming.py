"""A DSO's message: proven, stored once, acted on and answered, in one transaction."""

from collections.abc import Callable
from datetime import timedelta

from django.db import transaction

from aggregator.protocols.uftp import schema, wire
from aggregator.protocols.uftp.models import Dialect, Link, Message
from aggregator.protocols.uftp.offers import hear_verdict_on_offer, take_request
from aggregator.protocols.uftp.orders import take_order
from aggregator.protocols.uftp.outgoing import ACCEPTED, REJECTED, lock_link, reply, response_to
from aggregator.protocols.uftp.rejection import RejectedError
from aggregator.protocols.uftp.settlements import check_settlement, dispute_all
from aggregator.protocols.uftp.signing import Signed, unseal
from aggregator.protocols.uftp.wire import Part
from timeseries import clock
from timeseries.errors import InputError

MAX_MESSAGES_A_MINUTE = 600


class UnprovenError(Exception):
    """No DSO that we know has signed the message."""


class ThrottledError(Exception):
    pass


def receive(posted: bytes) -> None:
    """Raises `InputError` for what is malformed. Any other verdict follows as a message."""
    envelope = wire.read(posted, schema.ENVELOPES)
    links, signed = _signers(envelope)
    message = wire.read(signed.message, schema.MESSAGES)
    link = next((one for one in links if one.own_domain == message["RecipientDomain"]), links[0])
    with transaction.atomic():
        lock_link(link)
        # Answers count too, or a stranger could fill the table by replaying one message.
        recent = link.messages.filter(created_at__gt=clock.now() - timedelta(minutes=1))
        if recent.count() >= MAX_MESSAGES_A_MINUTE:
            raise ThrottledError(f"At most {MAX_MESSAGES_A_MINUTE} messages a minute are handled.")
        stored, is_new = _store(link, message, signed)
        try:
            if not is_new:
                raise RejectedError(_verdict_on_repeat(stored, signed))
            _check_heading(link, message)
            with transaction.atomic():
                HANDLERS.get(message.kind, _hear_response)(stored, message)
        except RejectedError as error:
            _reject(stored, message, str(error), is_new)
        except InputError as error:
            _reject(stored, message, f"Invalid Message; {error}", is_new)


def _signers(envelope: Part) -> tuple[list[Link], Signed]:
    """Several portfolios may serve one DSO, each under a domain of its own."""
    named = Link.objects.filter(dso_domain=envelope["SenderDomain"], is_active=True)
    links = named.filter(dso__retired_at=None).select_related("dso__portfolio").order_by("pk")
    proven = {link: signed for link in links if (signed := unseal(envelope["Body"], link.dso_key))}
    if not proven or envelope["SenderRole"] != "DSO":
        raise UnprovenError("The sender is unknown, or the signature is not its own.")
    return list(proven), next(iter(proven.values()))


def _store(link: Link, message: Part, signed: Signed) -> tuple[Message, bool]:
    return link.messages.get_or_create(
        is_ours=False,
        message_id=message["MessageID"],
        defaults={
            "kind": message.kind,
            "conversation_id": message["ConversationID"],
            "xml": signed.message.decode(),
            "signature": signed.signature,
        },
    )


def _verdict_on_repeat(first: Message, signed: Signed) -> str:
    if first.xml.encode() != signed.message:
        return "Duplicate Identifier"
    # To the sender, "Already Submitted" says that the first was accepted.
    return first.reason if first.result == REJECTED else "Already Submitted"


def _check_heading(link: Link, message: Part) -> None:
    if message["SenderDomain"] != link.dso_domain:
        raise RejectedError("Mismatch SenderDomain")
    if message["RecipientDomain"] != link.own_domain:
        raise RejectedError("Unknown RecipientDomain")
    if message["Version"] not in Dialect.Version:
        raise RejectedError("Invalid Message", f"Use {' or '.join(Dialect.Version.values)}")


def _reject(stored: Message, message: Part, reason: str, is_new: bool) -> None:
    if message.kind.startswith("Flex") and message.kind in HANDLERS:
        reply(stored.link, message, response_to(message, reason, dispute_all(message, reason)))
    # Tests and responses cannot be answered with a rejection, so only the operators see theirs.
    if is_new:
        stored.result, stored.reason = REJECTED, reason
        stored.save()


def _answer_test(stored: Message, test: Part) -> None:
    reply(stored.link, test, Part("TestMessageResponse", {}))


def _refuse_reservation(stored: Message, update: Part) -> None:
    raise RejectedError("Invalid Message", "This aggregator has no reservation contracts")


def _hear_response(stored: Message, response: Part) -> None:
    kind = response.kind.removesuffix("Response")
    ours = stored.link.messages.filter(is_ours=True, kind=kind)
    if kind == "TestMessage":
        asked = ours.filter(conversation_id=response["ConversationID"]).first()
    else:
        asked = ours.filter(message_id=response[f"{kind}MessageID"]).first()
    if asked is None:
        raise RejectedError(f"Unknown {kind}MessageID reference")
    stored.result = response.get("Result", ACCEPTED)
    stored.reason = response.get("RejectionReason", "")
    stored.save()
    if asked.result:
        return
    # The outbox sends again when an acknowledgement is lost; the DSO then has the first copy.
    is_taken = stored.result == ACCEPTED or stored.reason == "Already Submitted"
    asked.result, asked.reason = (ACCEPTED, "") if is_taken else (REJECTED, stored.reason)
    asked.save(update_fields=["result", "reason"])
    if kind == "FlexOffer":
        hear_verdict_on_offer(asked)


HANDLERS: dict[str, Callable[[Message, Part], None]] = {
    "TestMessage": _answer_test,
    "FlexRequest": take_request,
    "FlexOrder": take_order,
    "FlexSettlement": check_settlement,
    "FlexReservationUpdate": _refuse_reservation,
}
