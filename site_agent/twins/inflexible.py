"""What the agent can foresee but not steer: PV, and the rest of the site's load."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo
from statistics import fmean

from site_agent.afm import Vector
from site_agent.sections import Positive, Profile, Section, Share, flat
from site_agent.twins.base import Slot
from timeseries.weekly import DAY_MINUTES


class Pv(Section):
    peak_kw: Positive
    inverter_kw: Positive | None = None
    performance_ratio: Share = 0.85

    def output_kw(self, slot: Slot) -> float:
        output_kw = self.peak_kw * self.performance_ratio * slot.sun_kw_m2
        return min(output_kw, self.inverter_kw or self.peak_kw)


class Load(Section):
    """What is expected until the site's own habits are known."""

    electric_kw: Profile = flat(0.0)
    district_kw: Profile = flat(0.0)

    def expected_kw(self, vector: Vector, slot: Slot) -> float:
        profile = self.electric_kw if vector is Vector.ELECTRICITY else self.district_kw
        return profile[int(slot.week_minute % DAY_MINUTES // 60)]


class Habits:
    """Mean measured load by local hour, for working days and weekends apart."""

    def __init__(self, measured_kw: Mapping[int, float], zone: tzinfo) -> None:
        seen = defaultdict(list)
        for start, load_kw in measured_kw.items():
            local = datetime.fromtimestamp(start, UTC).astimezone(zone)
            seen[local.weekday() >= 5, local.hour].append(load_kw)
        self._mean_kw = {key: fmean(values) for key, values in seen.items()}

    def expected_kw(self, slot: Slot, otherwise: float) -> float:
        day, hour = divmod(int(slot.week_minute // 60), 24)
        on_other_days = self._mean_kw.get((day < 5, hour), otherwise)
        return self._mean_kw.get((day >= 5, hour), on_other_days)
