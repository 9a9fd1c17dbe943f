"""EiEvent and OadrPoll: setpoints go out as events until the VEN has answered them."""

from contextlib import suppress
from uuid import UUID

from feids.directory.callers import Caller
from feids.models import Setpoint
from feids.protocols.openadr.steps import with_terms
from feids.protocols.openadr.v2.event_xml import event_xml
from feids.protocols.openadr.v2.models import Receipt, Ven, new_id
from feids.protocols.openadr.v2.registration import UnknownVenError, sender
from feids.protocols.openadr.v2.wire import (
    VTN_ID,
    Code,
    Element,
    ProtocolError,
    SentElement,
    ei,
    nothing_new,
    oadr,
    ok,
    pyld,
)
from feids.setpoints.distribution import answer_setpoint, mark_fetched
from timeseries import clock
from timeseries.errors import ConflictError, InputError

OPTS = {"optIn": Setpoint.Opt.IN, "optOut": Setpoint.Opt.OUT}

Listing = list[tuple[Setpoint, Receipt]]


def poll(caller: Caller, message: SentElement) -> Element:
    """`empty_polls` answers most of these, by the same rules."""
    ven_id = message.text("ei:venID")
    try:
        ven = sender(caller, message)
    except UnknownVenError:
        return oadr.oadrRequestReregistration(ei.venID(ven_id))
    listing = _current(ven)
    if all(receipt.is_answered for _, receipt in listing):
        return nothing_new(ven_id)
    return _distribute(ven, listing, message)


def request_events(caller: Caller, message: SentElement) -> Element:
    ven = sender(caller, message)
    listing = _current(ven)
    if limit := message.optional(".//pyld:replyLimit"):
        if not limit.isdecimal():
            raise InputError("The replyLimit must be a whole number.")
        listing = listing[: int(limit)]
    return _distribute(ven, listing, message)


def answer_events(caller: Caller, message: SentElement) -> Element:
    """One event that has changed meanwhile must not cost the others their answers."""
    ven, answers, refusals = sender(caller, message), [], []
    for node in message.all(".//ei:eventResponse"):
        opt = opt_of(node)
        # A VEN that could not take the event in will not deliver it.
        opt = opt if node.text("ei:responseCode").startswith("2") else Setpoint.Opt.OUT
        try:
            setpoint = qualified_setpoint(ven, node)
        except ProtocolError as refusal:
            refusals.append(refusal)
        else:
            answers.append((setpoint, _receipt(ven, setpoint), opt))
    if refusals and not answers:
        raise refusals[0]
    # A cancellation that arrives twice makes some VENs opt out of everything sent with it. Opting
    # out is final, so such a VEN is asked again, without the cancellation.
    is_confused = any(each.cancelled_at and receipt.times_sent > 1 for each, receipt, _ in answers)
    for setpoint, receipt, opt in answers:
        receipt.is_answered = bool(setpoint.cancelled_at) or not is_confused
        receipt.save()
        if receipt.is_answered:
            # Being over, cancelled or opted out of stands, whatever the VEN says now.
            with suppress(ConflictError):
                answer_setpoint(setpoint.pk, opt)
    return oadr.oadrResponse(ok(message), ei.venID(ven.ven_id))


def opt_of(node: SentElement) -> Setpoint.Opt:
    if (opt := OPTS.get(node.text("ei:optType"))) is None:
        raise InputError("The optType must be optIn or optOut.")
    return opt


def qualified_setpoint(ven: Ven, node: SentElement) -> Setpoint:
    """Locked now: it must not be modified under the answer, nor be waited for after the ledger."""
    event_id = node.text("ei:qualifiedEventID/ei:eventID")
    try:
        setpoint = ven.site.setpoints.select_for_update().get(pk=UUID(event_id))
    except (ValueError, Setpoint.DoesNotExist):
        raise ProtocolError(Code.INVALID_ID, "This VEN has no event with this id.") from None
    if node.number("ei:qualifiedEventID/ei:modificationNumber") != setpoint.modification:
        raise ProtocolError(
            Code.OUT_OF_SEQUENCE, f"The event is at modification {setpoint.modification}."
        )
    return setpoint


def _current(ven: Ven) -> Listing:
    """A cancellation is listed until it is answered, and only if the VEN knew of the event."""
    if ven.is_report_only:
        return []
    setpoints = list(with_terms(ven.site.setpoints.filter(end__gt=clock.now())))
    known = Receipt.objects.in_bulk([setpoint.pk for setpoint in setpoints])
    listing = [(each, _up_to_date(ven, each, known.get(each.pk))) for each in setpoints]
    return [
        (setpoint, receipt)
        for setpoint, receipt in listing
        if not setpoint.cancelled_at or (setpoint.pk in known and not receipt.is_answered)
    ]


def _receipt(ven: Ven, setpoint: Setpoint) -> Receipt:
    return _up_to_date(ven, setpoint, Receipt.objects.filter(pk=setpoint.pk).first())


def _up_to_date(ven: Ven, setpoint: Setpoint, receipt: Receipt | None) -> Receipt:
    if receipt and receipt.modification == setpoint.modification:
        return receipt
    return Receipt(ven=ven, setpoint=setpoint, modification=setpoint.modification)


def _distribute(ven: Ven, listing: Listing, message: SentElement) -> Element:
    """Always every current event, since a VEN takes one that is left out as cancelled."""
    for _, receipt in listing:
        receipt.times_sent += 1
        receipt.save()
    mark_fetched([setpoint for setpoint, _ in listing])
    return oadr.oadrDistributeEvent(
        ok(message),
        pyld.requestID(new_id()),
        ei.vtnID(VTN_ID),
        *(event_xml(setpoint, ven.ven_id) for setpoint, _ in listing),
    )
