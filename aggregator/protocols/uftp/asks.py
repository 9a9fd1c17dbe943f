"""What a request or an order asks for, in the terms of the operations that every protocol calls."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from aggregator.events.requests import Ask, accept_request
from aggregator.models import CongestionPoint
from aggregator.protocols.uftp.isps import Period, to_kw
from aggregator.protocols.uftp.models import Dialect, Link, Message, Trade
from aggregator.protocols.uftp.prognoses import expected_power
from aggregator.protocols.uftp.rejection import RejectedError
from aggregator.protocols.uftp.wire import Part
from timeseries import clock
from timeseries.intervals import Interval
from timeseries.schedule import Schedule

MAX_RUNS = 12


@dataclass(frozen=True)
class Subject:
    """The point and day that a message is about."""

    point: CongestionPoint
    period: Period
    dialect: Dialect

    @classmethod
    def of(cls, link: Link, message: Part) -> "Subject":
        period = Period.of(message, link.zone)
        points = link.dso.points.filter(reference=message["CongestionPoint"], retired_at=None)
        if (point := points.first()) is None:
            raise RejectedError("Invalid CongestionPoint")
        if period.span.end <= clock.now():
            raise RejectedError("Period out of bounds")
        dialect = link.dialect_on(period.day)
        if message["Version"] != dialect.version:
            raise RejectedError("Invalid Message", f"The contract is for UFTP {dialect.version}")
        return cls(point, period, dialect)

    def open_trade(self, request: Message, reference: str, run: Schedule, until: datetime) -> None:
        is_limit = self.dialect.means_limit
        if is_limit and self.point.network_id is None:
            terms = Ask(self.point, self._change_to_keep(run), offer_until=until)
        else:
            terms = Ask(self.point, run, is_limit, offer_until=until)
        event, is_new = accept_request(reference, terms, is_per_interval=True)
        if not is_new:
            raise RejectedError("Duplicate Identifier")
        trade = {"power": run, "is_limit": is_limit, "expires_at": until}
        Trade.objects.create(link=request.link, request=request, event=event, **trade)

    def _change_to_keep(self, limit: Schedule) -> Schedule:
        """With no network, a limit is on the sum of the point's connections."""
        room_kw = np.subtract(limit.power_kw, expected_power(self.point, limit.intervals).power_kw)
        is_floor = min(limit.power_kw) < 0
        return Schedule.of(limit.intervals, room_kw.clip(0) if is_floor else room_kw.clip(max=0))


def requested_runs(subject: Subject, request: Part) -> list[Schedule]:
    """Each unbroken run of requested ISPs in one direction. Those that have begun are left out."""
    isps = subject.period.spread(request)
    if any(isp["MinPower"] > isp["MaxPower"] for isp in isps.values()):
        raise RejectedError("Power discrepancy")
    requested = {at: isp for at, isp in isps.items() if isp.get("Disposition") == "Requested"}
    if not requested:
        raise RejectedError("Lacking Requested Disposition")
    if any(isp["MinPower"] < 0 < isp["MaxPower"] for isp in requested.values()):
        raise RejectedError("Requested Power discrepancy")
    ahead = {at: isp for at, isp in requested.items() if at.start > clock.now()}
    if not ahead:
        raise RejectedError("ISPs out of bounds", "Every requested ISP has begun")
    is_limit = subject.dialect.means_limit
    asked_kw = {at: to_kw(_asked_watts(isp, is_limit)) for at, isp in ahead.items()}
    runs = _runs({at: kw for at, kw in asked_kw.items() if kw or is_limit})
    if not 0 < len(runs) <= MAX_RUNS:
        raise RejectedError("Invalid Message", f"Ask for power in 1 to {MAX_RUNS} runs of ISPs")
    return runs


def _asked_watts(isp: Part, is_limit: bool) -> int:
    """A limit is the bound further from zero; the least change that helps is the nearer one."""
    nearer, further = sorted([isp["MinPower"], isp["MaxPower"]], key=abs)
    return further if is_limit else nearer or further


def _runs(power_kw: dict[Interval, float]) -> list[Schedule]:
    runs: list[list[Interval]] = []
    for isp, kw in power_kw.items():
        last = runs[-1][-1] if runs else None
        if last and last.end == isp.start and (power_kw[last] < 0) == (kw < 0):
            runs[-1].append(isp)
        else:
            runs.append([isp])
    return [Schedule.of(run, map(power_kw.__getitem__, run)) for run in runs]
