"""The bodies that the agent posts to the platform's REST API."""

from typing import Any

from site_agent.afm import Vector
from site_agent.agent import Agent
from site_agent.config import Config
from site_agent.foresight import generation_kw
from site_agent.offer import DECIMALS, Offer
from site_agent.store import Reading
from timeseries.intervals import MINUTE, iso


def reading_row(reading: Reading) -> dict[str, Any]:
    row = reading._asdict() | {"start": iso(reading.start)}
    return {name: value for name, value in row.items() if name != "vector" and value is not None}


def forecast_rows(config: Config, offer: Offer) -> list[dict[str, Any]]:
    """An activated step is left out, so that the platform keeps what was forecast without it."""
    rows = []
    for row, step in zip(offer.rows[Vector.ELECTRICITY], offer.plan.problem.steps, strict=True):
        if not step.is_activated:
            # The platform takes no negative load, so a battery's export counts as generation.
            generated_kw = max(generation_kw(config, step.slot), -row.baseline)
            rows.append(
                {
                    "start": iso(row.timestamp),
                    "minutes": offer.step // MINUTE,
                    "load_kw": round(row.baseline + generated_kw, DECIMALS),
                    "generation_kw": round(generated_kw, DECIMALS),
                    "up_kw": row.up,
                    "down_kw": row.down,
                    "up_kwh": row.up_capacity,
                    "down_kwh": row.down_capacity,
                }
            )
    return rows


def status(agent: Agent, offer: Offer) -> dict[str, Any]:
    return {
        "operation": agent.operation.value,
        "is_simulated": agent.config.devices.driver == "simulator",
        "ceiling_kw": agent.ceiling_kw,
        "bad_messages": agent.bad_messages,
        "start": iso(offer.rows[Vector.ELECTRICITY][0].timestamp),
        "minutes": offer.step // MINUTE,
        "vectors": [_vector(offer, vector) for vector in offer.rows],
        "assets": [_asset(agent, offer, asset.id, asset.kind) for asset in agent.config.assets],
    }


def _vector(offer: Offer, vector: Vector) -> dict[str, Any]:
    rows = offer.rows[vector]
    return {
        "vector": vector.value,
        "baseline_kw": [row.baseline for row in rows],
        "allocated_kw": [row.allocated_flexibility for row in rows],
        "down_kw": [row.down for row in rows],
        "up_kw": [row.up for row in rows],
        "down_capacity_kwh": [row.down_capacity for row in rows],
        "up_capacity_kwh": [row.up_capacity for row in rows],
    }


def _asset(agent: Agent, offer: Offer, name: str, kind: str) -> dict[str, Any]:
    controller, course = agent.site.controllers[name], offer.plan.courses[name]
    comfort = [controller.twin.comfort(step.slot) for step in offer.plan.problem.steps]
    series = {
        "setpoints": [move.setpoint for move in course],
        "power_kw": [move.electric_kw + move.district_kw for move in course],
        "levels": [move.state[0] for move in course],
        "lowest": [band.low for band in comfort],
        "highest": [band.high for band in comfort],
    }
    return {
        "id": name,
        "kind": kind,
        "fault": controller.fault or "",
        "level": controller.level,
        **{key: [round(value, DECIMALS) for value in values] for key, values in series.items()},
    }
