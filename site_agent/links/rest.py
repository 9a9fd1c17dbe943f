"""The platform's REST API: readings, forecasts and status out; setpoints, prices and weather in."""

import threading
from collections.abc import Callable
from datetime import datetime
from typing import Any

import httpx

from site_agent.afm import Vector
from site_agent.agent import Agent
from site_agent.commitments import Order
from site_agent.complaints import Complaints
from site_agent.config import Platform
from site_agent.credentials import problem_in
from site_agent.files import trusting
from site_agent.links.reports import forecast_rows, reading_row, status
from site_agent.offer import Offer
from site_agent.running import repeat
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import MINUTE, QUARTER_HOUR, floor_time
from timeseries.schedule import Schedule

TIMEOUT_SECONDS = 8
BATCH_ROWS = 2000
STATUS_EVERY = 5 * MINUTE
CONDITIONS = {
    "price_per_kwh": "price_per_kwh",
    "temperature_c": "outdoor_c",
    "irradiance_w_m2": "sun_w_m2",
}


def api_client(platform: Platform, token: str | None = None) -> httpx.Client:
    return httpx.Client(
        base_url=f"{platform.url}/api/v1/",
        headers={"Authorization": f"Bearer {token}"} if token else {},
        verify=trusting(platform.ca_file, "platform.ca_file"),
        timeout=TIMEOUT_SECONDS,
        trust_env=False,
    )


class RestLink:
    """Beside an MQTT link it carries only what the AFM messages cannot: status and conditions."""

    def __init__(self, agent: Agent, api: httpx.Client, site: str, poll_seconds: float) -> None:
        self._agent, self._api, self._site, self._poll_seconds = agent, api, site, poll_seconds
        self._forecast_sent: Offer | None = None
        self._status_sent: object = None
        self._conditions_at: datetime | None = None
        self._complaints = Complaints()

    def run(self, stop: threading.Event) -> None:
        repeat(self.exchange, self._poll_seconds, stop)
        self._api.close()

    def exchange(self) -> None:
        """A job that the platform refuses does not hold up the others."""
        jobs: list[Callable[[datetime], None]] = [self._fetch_conditions, self._send_status]
        if not self._agent.config.mqtt:
            jobs = [self._fetch_setpoints, self._send_readings, self._send_forecast, *jobs]
        for job in jobs:
            try:
                job(clock.now())
                self._complaints.withdraw(job)
            except httpx.HTTPError as error:
                self._complaints.make(job, f"Cannot reach the platform: {error}")
                return
            except InputError as error:
                self._complaints.make(job, str(error))
            except (ValueError, KeyError, TypeError) as error:
                self._agent.bad_messages += 1
                self._complaints.make(job, f"Cannot read the platform's answer: {error!r}")

    def _fetch_setpoints(self, now: datetime) -> None:
        listed = self._call("GET", "setpoints/", params={"limit": 1000})["results"]
        self._agent.note_contact(now)
        own = {each["id"]: each for each in listed if each["site"] == self._site}
        orders = {key: _order(setpoint) for key, setpoint in own.items()}
        self._agent.accept({key: None for key, order in orders.items() if not order}, now)
        for key, order in orders.items():
            is_held = order == self._agent.commitments.orders.get(key) and own[key]["opt"] == "in"
            if order and not is_held:
                self._answer(key, order, now)

    def _answer(self, setpoint: str, order: Order, now: datetime) -> None:
        if (is_taken := self._agent.can_take(setpoint, order, now)) is not None:
            opt = "in" if is_taken else "out"
            self._call("POST", f"setpoints/{setpoint}/opt/", json={"opt": opt})
            self._agent.accept({setpoint: order if is_taken else None}, now)

    def _send_readings(self, now: datetime) -> None:
        if batch := self._agent.store.buffered(now, BATCH_ROWS):
            electric = (each for each in batch.values() if each.vector == Vector.ELECTRICITY)
            if rows := [{"site": self._site, **reading_row(reading)} for reading in electric]:
                self._call("POST", "readings/", json=rows)
            self._agent.store.mark_sent([*batch])

    def _send_forecast(self, now: datetime) -> None:
        if (offer := self._agent.offer) and offer is not self._forecast_sent:
            if rows := [
                {"site": self._site, **r} for r in forecast_rows(self._agent.config, offer)
            ]:
                self._call("POST", "gateway-forecasts/", json=rows)
            self._forecast_sent = offer

    def _send_status(self, now: datetime) -> None:
        if offer := self._agent.offer:
            news = (offer.plan.made_at, floor_time(now, STATUS_EVERY))
            if news != self._status_sent:
                body = {"site": self._site, **status(self._agent, offer)}
                self._call("POST", "agent-status/", json=body)
                self._status_sent = news

    def _fetch_conditions(self, now: datetime) -> None:
        if (quarter := floor_time(now, QUARTER_HOUR)) == self._conditions_at:
            return
        rows = self._call("GET", "agent-conditions/", params={"site": self._site})
        self._agent.note_conditions(
            {
                int(datetime.fromisoformat(row["start"]).timestamp()): {
                    ours: float(row[theirs])
                    for theirs, ours in CONDITIONS.items()
                    if row[theirs] is not None
                }
                for row in rows
            }
        )
        self._conditions_at = quarter

    def _call(self, method: str, path: str, **content: Any) -> Any:
        answer = self._api.request(method, path, **content)
        if not answer.is_success:
            raise InputError(f"The platform refused {path}: {problem_in(answer)}")
        return answer.json()


def _order(setpoint: dict[str, Any]) -> Order | None:
    if setpoint["cancelled_at"] or setpoint["opt"] == "out":
        return None
    change, level = Schedule.from_json(setpoint["change"]), Schedule.from_json(setpoint["level"])
    rebound_not_before = datetime.fromisoformat(setpoint["rebound_not_before"])
    return Order(Vector.ELECTRICITY, change, level, (), rebound_not_before) if change else None
