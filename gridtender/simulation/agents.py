"""A few demo sites are run by real site agents, on simulated devices, through the public API."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import datetime, time
from pathlib import Path
from typing import Any

from gridtender.simulation import world
from gridtender.simulation.world import SimulatedSite, Type
from site_agent.agent import Agent
from site_agent.config import Platform, parse_config
from site_agent.drivers.simulator import Simulator
from site_agent.links.rest import RestLink, api_client
from site_agent.outlook import Outlook
from site_agent.running import running
from site_agent.store import Store
from timeseries import clock

# They lie upstream of the congestion point.
AGENT_SITES = ("home-004", "prosumer-004", "battery-004")
POLL_SECONDS = 120
# Of a site's standard profile; its flexible asset draws about the rest.
BASE_SHARE = {Type.HOME: 0.75, Type.PROSUMER: 0.9, Type.BATTERY: 1.0}
# A night tariff, cheap solar hours, and a morning and an evening peak.
PRICES_PER_KWH = [0.07] * 6 + [0.16] * 4 + [0.06] * 6 + [0.22] * 5 + [0.11] * 3


@contextmanager
def running_agents(url: str, tokens: Mapping[str, str]) -> Iterator[None]:
    """`tokens` are the gateways', by section."""
    platform = Platform(**_platform_at(url))
    with ExitStack() as stack:
        for site in world.simulated_sites():
            if site.reference in AGENT_SITES:
                config = parse_config(site_document(site, url), Path())
                outlook = Outlook(config)
                agent = Agent(config, Simulator(config, outlook), outlook, Store(None))
                api = api_client(platform, tokens[site.section])
                link = RestLink(agent, api, site.reference, POLL_SECONDS)
                stack.enter_context(running(agent, [link]))
        yield


def _platform_at(url: str) -> dict[str, Any]:
    # It is this machine, whichever of its addresses the demo listens on.
    return {"url": url, "allow_unencrypted": True}


def site_document(site: SimulatedSite, url: str) -> dict[str, Any]:
    """What the site's TOML file would hold."""
    row = world.simulated_sites().index(site)
    today = clock.now().astimezone(world.ZONE).date()
    hours = [datetime.combine(today, time(hour, 30), world.ZONE) for hour in range(24)]
    sun = world.KW_PER_KWP_IN_FULL_SUN * world.weather_at(hours)["irradiance_w_m2"] / 1000
    load_kw = BASE_SHARE[site.type] * (world.undisturbed_kw(hours)[row] + site.pv_kwp * sun)
    return {
        "site": {"id": site.reference, "timezone": world.ZONE.key},
        "planning": {"step_minutes": 30, "seconds": 0.1},
        "control": {"every_seconds": 60},
        "tariff": {"price_per_kwh": PRICES_PER_KWH, "network_per_kwh": 0.02},
        "load": {"electric_kw": load_kw.tolist()},
        "pv": [{"peak_kw": site.pv_kwp}] if site.pv_kwp else [],
        "assets": [{"id": "main", **_asset(site)}],
        "devices": {"driver": "simulator", "load_noise": world.METER_NOISE},
        "platform": _platform_at(url),
    }


def _asset(site: SimulatedSite) -> dict[str, Any]:
    rated_kw = site.flexible_kw
    if site.type is Type.BATTERY:
        sizes = {"power_kw": rated_kw, "capacity_kwh": 3 * rated_kw, "reserve_kwh": rated_kw}
        return {"kind": "battery", **sizes}
    if site.type is Type.PROSUMER:
        habits = {"hot_water": "06:30-08:00; 19:00-22:00", "demand_kwh_per_day": 6}
        return {"kind": "boiler", "power_kw": rated_kw, "litres": 200, **habits}
    return {
        "kind": "heating",
        "normal_setpoint": 21,
        "max_c": 25,
        "safe_max_c": 40,
        "modes": [
            {"setpoint": target_c, "thermostat_c": target_c, "heat_pump_kw": 3.5 * rated_kw}
            for target_c in (18, 21, 23)
        ],
        "building": {
            "air_kwh_per_k": 3,
            "mass_kwh_per_k": 20,
            "coupling_kw_per_k": 1.5,
            "loss_kw_per_k": 0.11 * rated_kw,
        },
    }
