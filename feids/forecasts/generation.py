"""Forecast the PV and wind behind sites' meters."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feids.forecasts.history import undisturbed_kw
from feids.models import Asset, FittedModel, Portfolio
from feids.models.asset import GENERATORS
from feids.readings.conditions import weather
from timeseries.errors import InputError
from timeseries.forecasting.pv.correction import PvCorrection
from timeseries.forecasting.pv.forecaster import forecast_pv
from timeseries.forecasting.pv.physical import simulate
from timeseries.forecasting.pv.system import PvSystem
from timeseries.forecasting.weather import Weather
from timeseries.forecasting.wind import wind_generation_kw
from timeseries.intervals import DAY, QUARTER_HOUR, Interval

HUB_HEIGHT_M = 20
UNKNOWN_PLANT, MISSING_WIND = "pv_unknown_plant", "wind_missing_weather"


@dataclass(frozen=True, eq=False)
class Generation:
    """Sites × quarter hours; NaN for a site that generates nothing, as far as is known."""

    power_kw: np.ndarray
    fallbacks: list[set[str]]


def forecast_generation(
    portfolio: Portfolio, site_ids: Sequence[int], span: Interval
) -> Generation:
    yesterday, steps = Interval(span.start - DAY, span.start), span.duration // QUARTER_HOUR
    found = Generation(np.full((len(site_ids), steps), np.nan), [set() for _ in site_ids])
    plants = plants_of(site_ids)
    if not plants:
        return found
    sky = weather(portfolio.pk, Interval(yesterday.start, span.end))
    row_of = {site_id: row for row, site_id in enumerate(site_ids)}
    measured = undisturbed_kw(list(plants), yesterday, "generation_kw")
    for (site_id, assets), measured_kw in zip(plants.items(), measured, strict=True):
        row = row_of[site_id]
        for asset, share_kw in zip(assets, shares_kw(assets, sky, measured_kw), strict=True):
            power_kw, fallbacks = _forecast_plant(asset, sky, share_kw)
            found.power_kw[row] = _add_known(found.power_kw[row], power_kw[-steps:])
            found.fallbacks[row] |= fallbacks
    return found


def plants_of(site_ids: Sequence[int]) -> dict[int, list[Asset]]:
    plants = defaultdict(list)
    assets = Asset.objects.filter(site__in=site_ids, kind__in=GENERATORS, retired_at=None)
    for asset in assets.select_related("site"):
        plants[asset.site_id].append(asset)
    return plants


def pv_system(asset: Asset) -> PvSystem | None:
    """None unless the register says where the plant is, and gives it a rating."""
    latitude, longitude = asset.site.latitude, asset.site.longitude
    if asset.kind != Asset.Kind.PV or latitude is None or longitude is None:
        return None
    to_equator = 180 if latitude >= 0 else 0
    try:
        # Neighbours share one sun: a tenth of a degree is under half a minute of its path.
        return PvSystem(
            round(latitude, 1),
            round(longitude, 1),
            modules_kwp=asset.rated_kw,
            inverter_kw=asset.inverter_kw or asset.rated_kw,
            tilt_deg=PvSystem.tilt_deg if asset.tilt_degrees is None else asset.tilt_degrees,
            azimuth_deg=to_equator if asset.azimuth_degrees is None else asset.azimuth_degrees,
        )
    except InputError:
        return None


def shares_kw(assets: Sequence[Asset], sky: Weather, measured_kw: np.ndarray) -> np.ndarray:
    """A site meters its generation as one, so each plant gets its share of the expected output."""
    if len(assets) == 1 or np.isnan(measured_kw).all():
        return np.tile(measured_kw, (len(assets), 1))
    expected_kw = np.array([_physical_kw(asset, sky)[: len(measured_kw)] for asset in assets])
    return measured_kw * expected_kw / np.maximum(expected_kw.sum(axis=0), 1e-9)


def _physical_kw(asset: Asset, sky: Weather) -> np.ndarray:
    if asset.kind == Asset.Kind.WIND:
        return wind_generation_kw(sky.wind_speed_m_s, asset.rated_kw, HUB_HEIGHT_M)
    system = pv_system(asset)
    return simulate(system, sky).generation_kw if system else np.full(len(sky), np.nan)


def _forecast_plant(
    asset: Asset, sky: Weather, measured_kw: np.ndarray
) -> tuple[np.ndarray, set[str]]:
    if (system := pv_system(asset)) is None:
        power_kw = _physical_kw(asset, sky)
        reason = MISSING_WIND if asset.kind == Asset.Kind.WIND else UNKNOWN_PLANT
        return power_kw, {reason} if np.isnan(power_kw[len(measured_kw) :]).any() else set()
    model = asset.fitted_models.filter(outcome=FittedModel.Outcome.IN_USE).first()
    correction = PvCorrection.from_json(model.document) if model else None
    forecast = forecast_pv(system, sky, correction, measured_kw)
    return forecast.generation_kw, {f"pv_{reason}" for reason in forecast.fallbacks}


def _add_known(first_kw: np.ndarray, second_kw: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(first_kw), second_kw, first_kw + np.nan_to_num(second_kw))
