"""EiOpt: a VEN changes its answer to an event, or says ahead when its site is not available."""

from feids.directory.callers import Caller
from feids.models import Setpoint
from feids.protocols.openadr.notation import FOREVER
from feids.protocols.openadr.v2.events import opt_of, qualified_setpoint
from feids.protocols.openadr.v2.models import OptSchedule, Ven
from feids.protocols.openadr.v2.registration import sender
from feids.protocols.openadr.v2.wire import Code, Element, ProtocolError, SentElement, ei, oadr, ok
from feids.setpoints.distribution import answer_setpoint
from timeseries import clock
from timeseries.errors import InputError

MAX_SCHEDULES = 100
MAX_PERIODS = 400


def create_opt(caller: Caller, message: SentElement) -> Element:
    ven, opt_id, opt = sender(caller, message), message.text("ei:optID"), opt_of(message)
    if message.has("ei:qualifiedEventID"):
        answer_setpoint(qualified_setpoint(ven, message).pk, opt)
    else:
        _add_schedule(ven, opt_id, opt, message.all(".//xcal:available/xcal:properties"))
    return oadr.oadrCreatedOpt(ok(message), ei.optID(opt_id))


def cancel_opt(caller: Caller, message: SentElement) -> Element:
    ven, opt_id = sender(caller, message), message.text("ei:optID")
    standing = ven.site.opt_schedules.filter(opt_id=opt_id, cancelled_at=None)
    # The row stays, so that a replay of its creation is known for one.
    if not standing.update(cancelled_at=clock.now()):
        raise ProtocolError(Code.INVALID_ID, "No opt schedule with this id stands.")
    return oadr.oadrCanceledOpt(ok(message), ei.optID(opt_id))


def _add_schedule(ven: Ven, opt_id: str, opt: Setpoint.Opt, periods: list[SentElement]) -> None:
    if not 1 <= len(periods) <= MAX_PERIODS:
        raise InputError(f"Name an event, or from 1 to {MAX_PERIODS} periods.")
    schedules, now = ven.site.opt_schedules, clock.now()
    if schedules.filter(opt_id=opt_id).exists():
        raise ProtocolError(Code.OUT_OF_SEQUENCE, "This optID was used before.")
    schedules.filter(end__lt=now).delete()
    if schedules.filter(cancelled_at=None).count() >= MAX_SCHEDULES:
        raise ProtocolError(Code.NOT_ALLOWED, f"A VEN may have {MAX_SCHEDULES} opt schedules.")
    starts = [period.moment() for period in periods]
    # A duration of zero leaves the period open.
    ends = [period.moment() + (period.duration() or FOREVER) for period in periods]
    OptSchedule.objects.create(
        site=ven.site, opt_id=opt_id, opt=opt, starts=starts, ends=ends, end=max(ends)
    )
