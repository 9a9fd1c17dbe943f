"""Imbalance settlement periods: the quarter hours of a local day, counted from 1."""

from dataclasses import dataclass
from datetime import date, datetime, time, tzinfo
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from aggregator.protocols.uftp.rejection import RejectedError
from aggregator.protocols.uftp.wire import Part
from feids.fields import MAX_POWER_KW
from timeseries.intervals import DAY, QUARTER_HOUR, Interval
from timeseries.schedule import Schedule

ISP_DURATIONS = ("PT15M", "PT900S", "PT0H15M", "PT15M0S", "PT0H15M0S", "P0Y0M0DT0H15M0S")


@dataclass(frozen=True)
class Period:
    """One day of the market. It has 96 ISPs, or 92 or 100 when the clocks change."""

    day: date
    zone: tzinfo

    @classmethod
    def around(cls, moment: datetime, zone: tzinfo) -> "Period":
        return cls(moment.astimezone(zone).date(), zone)

    @classmethod
    def of(cls, message: Part, market_zone: tzinfo) -> "Period":
        """The message may name any zone whose day is the market's."""
        if message["ISP-Duration"] not in ISP_DURATIONS:
            raise RejectedError("ISP duration rejected")
        try:
            named = cls(message["Period"], ZoneInfo(message["TimeZone"]))
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise RejectedError("TimeZone rejected") from None
        if (period := cls(named.day, market_zone)).span != named.span:
            raise RejectedError("TimeZone rejected")
        return period

    @cached_property
    def span(self) -> Interval:
        first, second = (datetime.combine(d, time(), self.zone) for d in (self.day, self.day + DAY))
        return Interval(first, second)

    @cached_property
    def isps(self) -> list[Interval]:
        return self.span.split()

    def heading(self, congestion_point: str) -> dict[str, Any]:
        return {
            "ISP-Duration": ISP_DURATIONS[0],
            "TimeZone": self.zone,
            "Period": self.day,
            "CongestionPoint": congestion_point,
        }

    def spread(self, message: Part) -> dict[Interval, Part]:
        """For each ISP that the message mentions, in order of time, the element that does."""
        found: dict[Interval, Part] = {}
        for element in message.all("ISP"):
            first = element["Start"] - 1
            stop = first + element.get("Duration", 1)
            if stop > len(self.isps):
                raise RejectedError("ISPs out of bounds", f"{self.day} has {len(self.isps)} ISPs")
            if found.keys() & self.isps[first:stop]:
                raise RejectedError("ISP conflict")
            found |= dict.fromkeys(self.isps[first:stop], element)
        return dict(sorted(found.items()))

    def schedule(self, message: Part, attribute: str = "Power") -> Schedule:
        isps = self.spread(message)
        return Schedule.of(list(isps), (to_kw(isp[attribute]) for isp in isps.values()))

    def elements(self, schedule: Schedule) -> list[Part]:
        """One for each ISP: not every DSO's software reads `Duration`."""
        return [
            Part("ISP", {"Power": round(1000 * power_kw), "Start": self._number_of(isp)})
            for isp, power_kw in schedule
        ]

    def _number_of(self, isp: Interval) -> int:
        return (isp.start - self.span.start) // QUARTER_HOUR + 1


def to_kw(watts: int) -> float:
    if abs(watts) > 1000 * MAX_POWER_KW:
        raise RejectedError("Power value rejection")
    return watts / 1000
