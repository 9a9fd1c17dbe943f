"""What a plant should give in the given weather, by pvlib's models."""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib

from timeseries.forecasting.pv.system import PvSystem
from timeseries.forecasting.weather import Weather

# Irradiance falls linearly with cloud cover, to this share of a clear sky's.
OVERCAST_SHARE = 0.35
USUAL_CLOUD_COVER, USUAL_TEMPERATURE_C, USUAL_WIND_M_S = 0.6, 15.0, 2.0


@dataclass(frozen=True, eq=False)
class Physical:
    """`cloud_cover` is as given, else inferred from irradiance, else the usual."""

    generation_kw: np.ndarray
    sun_azimuth_deg: np.ndarray
    sun_elevation_deg: np.ndarray
    cloud_cover: np.ndarray
    sky_unknown: np.ndarray


def simulate(system: PvSystem, weather: Weather) -> Physical:
    place = (system.latitude, system.longitude, system.altitude_m)
    sun, clear_w_m2 = _sun(place, weather.start, weather.interval_minutes, len(weather))
    clearness = weather.irradiance_w_m2 / np.maximum(clear_w_m2, 1)
    inferred = ((1 - clearness) / (1 - OVERCAST_SHARE)).clip(0, 1)
    given = np.where(np.isnan(weather.cloud_cover), inferred, weather.cloud_cover)
    cloud_cover = np.nan_to_num(given, nan=USUAL_CLOUD_COVER)
    under_cloud_w_m2 = clear_w_m2 * (1 - (1 - OVERCAST_SHARE) * cloud_cover)
    horizontal_w_m2 = np.where(
        np.isnan(weather.irradiance_w_m2), under_cloud_w_m2, weather.irradiance_w_m2
    )
    elevation_deg = sun["apparent_elevation"].to_numpy()
    return Physical(
        _inverter_output_kw(system, weather, _on_modules_w_m2(system, sun, horizontal_w_m2)),
        sun["azimuth"].to_numpy(),
        elevation_deg,
        cloud_cover,
        sky_unknown=np.isnan(given) & (elevation_deg > 0),
    )


@lru_cache(maxsize=16)
def _sun(
    place: tuple[float, float, float], start: datetime, interval_minutes: int, intervals: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """Its position, and a clear sky's irradiance: most of the work, and shared by neighbours."""
    step = pd.Timedelta(minutes=interval_minutes)
    middles = pd.date_range(start + step / 2, periods=intervals, freq=step)
    location = pvlib.location.Location(place[0], place[1], altitude=place[2])
    sun = location.get_solarposition(middles)
    return sun, location.get_clearsky(middles, solar_position=sun)["ghi"].to_numpy()


def _on_modules_w_m2(
    system: PvSystem, sun: pd.DataFrame, horizontal_w_m2: np.ndarray
) -> np.ndarray:
    ghi = pd.Series(horizontal_w_m2.clip(min=0), sun.index)
    split = pvlib.irradiance.erbs(ghi, sun["zenith"], sun.index)
    geometry = (system.tilt_deg, system.azimuth_deg, sun["apparent_zenith"], sun["azimuth"])
    plane = pvlib.irradiance.get_total_irradiance(
        *geometry,
        dni=split["dni"],
        ghi=ghi,
        dhi=split["dhi"],
        dni_extra=pvlib.irradiance.get_extra_radiation(sun.index),
        model="haydavies",
    )
    through_glass = pvlib.iam.physical(pvlib.irradiance.aoi(*geometry))
    return (plane["poa_direct"] * through_glass + plane["poa_diffuse"]).fillna(0).to_numpy()


def _inverter_output_kw(system: PvSystem, weather: Weather, light_w_m2: np.ndarray) -> np.ndarray:
    cell_c = pvlib.temperature.faiman(
        light_w_m2,
        np.nan_to_num(weather.temperature_c, nan=USUAL_TEMPERATURE_C),
        np.nan_to_num(weather.wind_speed_m_s, nan=USUAL_WIND_M_S),
    )
    dc_kw = pvlib.pvsystem.pvwatts_dc(
        light_w_m2, cell_c, system.modules_kwp, system.power_change_per_k
    )
    efficiency = system.inverter_efficiency
    return pvlib.inverter.pvwatts(
        dc_kw * (1 - system.losses), system.inverter_kw / efficiency, efficiency
    )
