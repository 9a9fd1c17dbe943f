"""What a kWh costs, with CO2 and self-consumption priced in as the user weighs them."""

from collections.abc import Mapping
from dataclasses import dataclass

from site_agent.sections import NotNegative, Profile, Section, flat


class Objective(Section):
    cost: NotNegative = 1.0
    co2_per_kg: NotNegative = 0.0
    self_consumption_per_kwh: NotNegative = 0.0


class Tariff(Section):
    """The energy price, the heat price and the grid's CO2 give way to a forecast of them."""

    price_per_kwh: Profile = flat(0.1)
    network_per_kwh: Profile = flat(0.0)
    export_per_kwh: Profile | None = None
    peak_kw: NotNegative = 0.0
    peak_per_kwh: NotNegative = 0.0
    heat_price_per_kwh: Profile = flat(0.08)
    heat_network_per_kwh: Profile = flat(0.0)
    co2_g_per_kwh: Profile = flat(250.0)
    heat_co2_g_per_kwh: Profile = flat(150.0)


@dataclass(frozen=True, slots=True)
class Rates:
    """Per kWh. Import above `peak_kw` pays `peak` on top."""

    bought: float
    sold: float
    heat: float = 0.0
    peak_kw: float = 0.0
    peak: float = 0.0

    def per_hour(self, electric_kw: float, district_kw: float) -> float:
        cost = electric_kw * (self.bought if electric_kw > 0 else self.sold)
        if electric_kw > self.peak_kw:
            cost += self.peak * (electric_kw - self.peak_kw)
        return cost + self.heat * district_kw


def rates_at(tariff: Tariff, weights: Objective, hour: int, known: Mapping[str, float]) -> Rates:
    def value(name: str) -> float:
        return known.get(name, getattr(tariff, name)[hour])

    def weighed(price: float, co2_g: float) -> float:
        return weights.cost * price + weights.co2_per_kg * co2_g / 1000

    price = value("price_per_kwh")
    feed_in = tariff.export_per_kwh[hour] if tariff.export_per_kwh else price
    heat_price = value("heat_price_per_kwh") + value("heat_network_per_kwh")
    return Rates(
        bought=weighed(price + value("network_per_kwh"), value("co2_g_per_kwh")),
        sold=weights.cost * feed_in - weights.self_consumption_per_kwh,
        heat=weighed(heat_price, value("heat_co2_g_per_kwh")),
        peak_kw=tariff.peak_kw,
        peak=weights.cost * tariff.peak_per_kwh,
    )
