"""The five services. Each message is one transaction, so one that is refused changes nothing."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.urls import path
from django.views import View
from django.views.decorators.csrf import csrf_exempt
from rest_framework.exceptions import Throttled

from feids.access.roles import holds
from feids.directory.callers import Caller, identify
from feids.directory.headers import RefusedError
from feids.models.roles import Role
from feids.protocols.openadr.v2 import events, opts, registration, reports
from feids.protocols.openadr.v2.wire import (
    Code,
    Element,
    ProtocolError,
    SentElement,
    ei,
    oadr,
    read_message,
    response,
    write_message,
)
from timeseries.errors import ConflictError, InputError

PREFIX = "OpenADR2/Simple/2.0b"
MEDIA_TYPE = "application/xml"
SERVICES: dict[str, dict[str, Callable[[Caller, SentElement], Element]]] = {
    "OadrPoll": {"oadrPoll": events.poll},
    "EiReport": {
        "oadrRegisterReport": reports.register_reports,
        "oadrUpdateReport": reports.update_report,
        "oadrCreatedReport": registration.acknowledge,
        "oadrRegisteredReport": registration.acknowledge,
        "oadrCanceledReport": registration.acknowledge,
    },
    "EiEvent": {
        "oadrRequestEvent": events.request_events,
        "oadrCreatedEvent": events.answer_events,
    },
    "EiOpt": {"oadrCreateOpt": opts.create_opt, "oadrCancelOpt": opts.cancel_opt},
    "EiRegisterParty": {
        "oadrQueryRegistration": registration.query_registration,
        "oadrCreatePartyRegistration": registration.register,
        "oadrCancelPartyRegistration": registration.cancel_registration,
        "oadrResponse": registration.acknowledge,
    },
}
# A refusal comes in the message that the VEN is waiting for; by default, an oadrResponse.
REFUSALS: dict[str, Callable[[Element, str], Element]] = {
    "oadrCreatePartyRegistration": lambda outcome, _: registration.registration(outcome),
    "oadrCancelPartyRegistration": lambda outcome, _: oadr.oadrCanceledPartyRegistration(outcome),
    "oadrRegisterReport": lambda outcome, _: oadr.oadrRegisteredReport(outcome),
    "oadrUpdateReport": lambda outcome, _: oadr.oadrUpdatedReport(outcome),
    "oadrCreateOpt": lambda outcome, opt_id: oadr.oadrCreatedOpt(outcome, ei.optID(opt_id)),
    "oadrCancelOpt": lambda outcome, opt_id: oadr.oadrCanceledOpt(outcome, ei.optID(opt_id)),
}


class Service(View):
    service = ""
    read_roles = write_roles = (Role.GATEWAY,)

    @staticmethod
    def too_large(reason: str) -> tuple[str, bytes]:
        return MEDIA_TYPE, write_message(_refusal(None, InputError(reason)))

    def post(self, request: HttpRequest) -> HttpResponse:
        try:
            caller = _identified(request)
        except RefusedError as refusal:
            challenge = {"WWW-Authenticate": 'Basic realm="OpenADR"'}
            return _not_authorized(str(refusal), status=401, headers=challenge)
        if caller.read_only or not holds(caller.user, self.write_roles):
            return _not_authorized("A VEN needs a gateway's token that may write.", status=403)
        try:
            return _reply(self.answer(caller, request.body))
        except Throttled as refusal:
            return _reply(
                oadr.oadrResponse(response("", Code.NOT_ALLOWED, str(refusal.detail))),
                status=503,
                headers={"Retry-After": "60"},
            )

    def answer(self, caller: Caller, body: bytes) -> Element:
        message = None
        try:
            message = read_message(body)
            if (handle := SERVICES[self.service].get(message.name)) is None:
                raise ProtocolError(Code.NOT_RECOGNIZED, f"{self.service} takes no such message.")
            with transaction.atomic():
                return handle(caller, message)
        except InputError as error:
            return _refusal(message, error)


class ReportService(Service):
    max_body_bytes = 4 * 1024 * 1024


def _identified(request: HttpRequest) -> Caller:
    if (caller := identify(request, takes_password=True)) is None:
        raise RefusedError("Send the gateway's token, as a bearer token or as the password.")
    return caller


def _refusal(message: SentElement | None, error: InputError) -> Element:
    code = Code.NOT_ALLOWED if isinstance(error, ConflictError) else Code.INVALID_DATA
    request_id = opt_id = ""
    if message:
        with suppress(InputError):
            request_id, opt_id = map(message.optional, (".//pyld:requestID", "ei:optID"))
    outcome = response(request_id, getattr(error, "code", code), str(error))
    build = REFUSALS.get(message.name) if message else None
    return build(outcome, opt_id) if build else oadr.oadrResponse(outcome)


def _not_authorized(reason: str, **options: Any) -> HttpResponse:
    return _reply(oadr.oadrResponse(response("", Code.NOT_AUTHORIZED, reason)), **options)


def _reply(message: Element, **options: Any) -> HttpResponse:
    return HttpResponse(write_message(message), MEDIA_TYPE, **options)


urlpatterns = [
    path(
        f"{PREFIX}/{name}",
        csrf_exempt((ReportService if name == "EiReport" else Service).as_view(service=name)),
        name=f"openadr2-{name}",
    )
    for name in SERVICES
]
