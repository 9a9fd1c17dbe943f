"""EiRegisterParty: which site a VEN speaks for."""

from datetime import timedelta

from feids.directory.callers import Caller
from feids.models import Site
from feids.protocols.openadr.credentials import HEARD_EVERY, sites_served_by
from feids.protocols.openadr.v2.models import Ven
from feids.protocols.openadr.v2.wire import (
    VTN_ID,
    Code,
    Element,
    ProtocolError,
    SentElement,
    duration,
    ei,
    oadr,
    ok,
)
from timeseries import clock

POLL_EVERY = timedelta(seconds=10)
TRUE = ("true", "1")


class UnknownVenError(ProtocolError):
    def __init__(self) -> None:
        super().__init__(Code.INVALID_ID, "No VEN of yours is registered with this id.")


def query_registration(caller: Caller, message: SentElement) -> Element:
    return registration(ok(message))


def register(caller: Caller, message: SentElement) -> Element:
    """Registering again keeps the ids, so a repeat is harmless."""
    offered = message.text("oadr:oadrProfileName"), message.text("oadr:oadrTransportName")
    pushes = message.optional("oadr:oadrHttpPullModel") not in (*TRUE, "")
    if offered != ("2.0b", "simpleHttp") or pushes:
        raise ProtocolError(Code.NOT_ALLOWED, "Use profile 2.0b over simpleHttp, and pull.")
    if message.optional("oadr:oadrXmlSignature") in TRUE:
        raise ProtocolError(Code.NOT_ALLOWED, "XML signatures are not supported.")
    facts = {
        "name": message.optional("oadr:oadrVenName"),
        "is_report_only": message.optional("oadr:oadrReportOnly") in TRUE,
        "heard_at": clock.now(),
    }
    ven, _ = Ven.objects.update_or_create(site=_site_of(caller, message), defaults=facts)
    # It may have restarted and forgotten its events.
    ven.receipts.filter(setpoint__cancelled_at=None).update(is_answered=False)
    return registration(ok(message), ven)


def cancel_registration(caller: Caller, message: SentElement) -> Element:
    registration_id = message.text("ei:registrationID")
    ven = _locked(caller, registration_id=registration_id)
    ven.delete()
    return oadr.oadrCanceledPartyRegistration(
        ok(message), ei.registrationID(registration_id), ei.venID(ven.ven_id)
    )


def acknowledge(caller: Caller, message: SentElement) -> Element:
    return oadr.oadrResponse(ok(message))


def sender(caller: Caller, message: SentElement) -> Ven:
    """Locked, so that one VEN's messages take turns. Only some messages must give a venID."""
    ven_id = message.optional("ei:venID") or message.optional("pyld:*/ei:venID")
    ven = _locked(caller, ven_id=ven_id) if ven_id else _locked(caller)
    if ven.heard_at <= clock.now() - HEARD_EVERY:
        ven.heard_at = clock.now()
        ven.save(update_fields=["heard_at"])
    return ven


def registration(outcome: Element, ven: Ven | None = None) -> Element:
    transport = oadr.oadrTransport(oadr.oadrTransportName("simpleHttp"))
    profile = oadr.oadrProfile(oadr.oadrProfileName("2.0b"), oadr.oadrTransports(transport))
    return oadr.oadrCreatedPartyRegistration(
        outcome,
        *([ei.registrationID(ven.registration_id), ei.venID(ven.ven_id)] if ven else []),
        ei.vtnID(VTN_ID),
        oadr.oadrProfiles(profile),
        oadr.oadrRequestedOadrPollFreq(duration(POLL_EVERY)),
    )


def _locked(caller: Caller, **ids: str) -> Ven:
    vens = Ven.objects.filter(site__in=sites_served_by(caller.user), **ids)
    found = vens.select_related("site").select_for_update(of=["self"])[:2]
    if len(found) != 1:
        raise UnknownVenError
    return found[0]


def _site_of(caller: Caller, message: SentElement) -> Site:
    sites, ven_id = sites_served_by(caller.user), message.optional("ei:venID")
    for candidates in (
        sites,
        sites.filter(openadr2_ven__ven_id=ven_id),
        sites.filter(reference=message.optional("oadr:oadrVenName")),
    ):
        if len(found := candidates[:2]) == 1:
            return found[0]
    raise ProtocolError(
        Code.NOT_AUTHORIZED, "Give the reference of one of this gateway's sites as the VEN's name."
    )
