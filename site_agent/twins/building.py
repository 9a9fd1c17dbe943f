"""A building's thermal mass: two heat stores, and a learned correction to the heat that enters.

    air  × dTa/dt = heat + free heat + coupling × (Tm − Ta) + loss × (outdoor − Ta)
    mass × dTm/dt = coupling × (Ta − Tm) + mass_loss × (outdoor − Tm)

The state is (Ta, Tm, bias). The bias is the heat, in kW, that the model has lately been missing.
"""

import math
from functools import lru_cache
from operator import mul

import numpy as np
from pydantic import Field

from site_agent.sections import NotNegative, Number, Positive, Section
from site_agent.twins.base import Slot, State
from timeseries.weekly import DAY_MINUTES

RESIDUAL_FEATURES = 8
BIAS_MEMORY_HOURS = 3.0

# What air, mass, outdoor temperature and heat at a slot's start add to a store at its end.
Weights = tuple[float, float, float, float]


@lru_cache(maxsize=1024)
def residual_features(week_minute: float, sun_kw_m2: float) -> tuple[float, ...]:
    """People's daily round, the weekend, and which way the windows face."""
    angle = math.tau * week_minute / DAY_MINUTES
    sine, cosine = math.sin(angle), math.cos(angle)
    round_of_day = (sine, cosine, math.sin(2 * angle), math.cos(2 * angle))
    is_weekend = week_minute >= 5 * DAY_MINUTES
    return (1.0, *round_of_day, float(is_weekend), sun_kw_m2 * sine, sun_kw_m2 * cosine)


class Building(Section):
    air_kwh_per_k: Positive
    mass_kwh_per_k: Positive
    coupling_kw_per_k: Positive
    loss_kw_per_k: Positive
    mass_loss_kw_per_k: NotNegative = 0.0
    window_m2: NotNegative = 0.0
    gains_kw: Number = 0.0
    residual_kw: list[Number] | None = Field(
        default=None, min_length=RESIDUAL_FEATURES, max_length=RESIDUAL_FEATURES
    )

    def weights(self, hours: float) -> tuple[Weights, Weights]:
        air, mass, coupling = self.air_kwh_per_k, self.mass_kwh_per_k, self.coupling_kw_per_k
        return _solved(air, mass, coupling, self.loss_kw_per_k, self.mass_loss_kw_per_k, hours)

    def free_heat_kw(self, slot: Slot) -> float:
        heat_kw = self.gains_kw + self.window_m2 * slot.sun_kw_m2
        if self.residual_kw:
            features = residual_features(slot.week_minute + 30 * slot.hours, slot.sun_kw_m2)
            heat_kw += sum(map(mul, self.residual_kw, features))
        return heat_kw

    def after(self, state: State, heat_kw: float, slot: Slot) -> State:
        air_c, mass_c, bias_kw = state
        (a0, a1, a2, a3), (m0, m1, m2, m3) = self.weights(slot.hours)
        heat_kw += self.free_heat_kw(slot) + bias_kw
        return (
            a0 * air_c + a1 * mass_c + a2 * slot.outdoor_c + a3 * heat_kw,
            m0 * air_c + m1 * mass_c + m2 * slot.outdoor_c + m3 * heat_kw,
            bias_kw,
        )

    def heat_to_reach_kw(self, state: State, target_c: float, slot: Slot, hours: float) -> float:
        air_c, mass_c, bias_kw = state
        a0, a1, a2, a3 = self.weights(hours)[0]
        unheated_c = a0 * air_c + a1 * mass_c + a2 * slot.outdoor_c
        return (target_c - unheated_c) / a3 - self.free_heat_kw(slot) - bias_kw

    @property
    def total_loss_kw_per_k(self) -> float:
        coupling, mass_loss = self.coupling_kw_per_k, self.mass_loss_kw_per_k
        return self.loss_kw_per_k + coupling * mass_loss / (coupling + mass_loss)

    def heat_to_keep_kw(self, air_c: float, slot: Slot) -> float:
        return self.total_loss_kw_per_k * (air_c - slot.outdoor_c) - self.free_heat_kw(slot)

    def at_rest(self, air_c: float, outdoor_c: float) -> State:
        outward = self.mass_loss_kw_per_k / (self.mass_loss_kw_per_k + self.coupling_kw_per_k)
        return (air_c, air_c + outward * (outdoor_c - air_c), 0.0)

    def corrected(self, state: State, heat_kw: float, slot: Slot, measured_c: float) -> State:
        expected_c, mass_c, bias_kw = self.after(state, heat_kw, slot)
        missed_kwh = (measured_c - expected_c) * self.air_kwh_per_k
        return (measured_c, mass_c, bias_kw + missed_kwh / BIAS_MEMORY_HOURS)


@lru_cache(maxsize=256)
def _solved(
    air: float, mass: float, coupling: float, loss: float, mass_loss: float, hours: float
) -> tuple[Weights, Weights]:
    """The exact solution for steady inputs, so that a slot may have any length."""
    flows = np.array([[-coupling - loss, coupling], [coupling, -coupling - mass_loss]])
    inputs = np.array([[loss, 1.0], [mass_loss, 0.0]])
    stores = np.array([[air], [mass]])
    rates, shapes = np.linalg.eig(flows / stores)
    unmix = np.linalg.inv(shapes)
    kept = shapes * np.exp(rates * hours) @ unmix
    added = shapes * (np.expm1(rates * hours) / rates) @ unmix @ (inputs / stores)
    to_air, to_mass = np.hstack([kept, added]).real.tolist()
    return tuple(to_air), tuple(to_mass)
