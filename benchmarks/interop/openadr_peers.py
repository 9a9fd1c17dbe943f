"""Other people's OpenADR clients, each as the gateway of a simulated site."""

import asyncio
import logging
import os
from datetime import datetime, timedelta
from importlib.util import find_spec
from typing import Any, NamedTuple
from unittest import mock

from timeseries.intervals import MINUTE, Interval

USUAL_KW = 100.0

# The change that each of an event's intervals asks for.
Steps = list[tuple[Interval, float]]


class Login(NamedTuple):
    url: str
    client_id: str
    secret: str


class Peer:
    """It knows only what its library has told it."""

    module = ""

    def __init__(self, login: Login) -> None:
        self.login = login
        self.events: dict[str, Steps] = {}

    @classmethod
    def is_installed(cls) -> bool:
        return find_spec(cls.module) is not None

    def connect(self) -> None:
        raise NotImplementedError

    def poll(self) -> None:
        """Brings `events` up to date, and opts in to new ones."""
        raise NotImplementedError

    def report(self, event_id: str, minutes: Steps) -> None:
        raise NotImplementedError

    def close(self) -> None:
        pass


class Openleadr(Peer):
    """Its timers would take minutes, so the jobs that they run are called directly."""

    module = "openleadr"

    def connect(self) -> None:
        self.runner, self.metered = asyncio.Runner(), list[tuple[datetime, float]]()
        self.runner.run(self._connect())

    async def _connect(self) -> None:
        from openleadr import OpenADRClient

        logging.getLogger("openleadr").setLevel(logging.WARNING)
        url = self.login.url.replace("//", f"//ven:{self.login.secret}@")
        self.client = OpenADRClient("openleadr", f"{url}/OpenADR2/Simple/2.0b")
        self.client.add_handler("on_event", self._on_event)
        self.client.add_handler("on_update_event", self._on_event)
        self.client.add_report(
            lambda: self.metered, "meter", "REAL_POWER", report_duration=60 * MINUTE
        )
        await self.client.run()
        self.client.scheduler.pause()

    def _on_event(self, event: dict[str, Any]) -> str:
        descriptor, start = event["event_descriptor"], event["active_period"]["dtstart"]
        signals = {signal["signal_name"]: signal for signal in event["event_signals"]}
        steps = self.events[descriptor["event_id"]] = []
        for step in signals["LOAD_DISPATCH"]["intervals"]:
            steps.append(
                (Interval(start, start := start + step["duration"]), step["signal_payload"])
            )
        if descriptor["event_status"] == "cancelled":
            del self.events[descriptor["event_id"]]
        return "optIn"

    def poll(self) -> None:
        # The first may go down a connection to a server that is gone.
        for _ in range(2):
            self.runner.run(self.client._poll())

    def report(self, event_id: str, minutes: Steps) -> None:
        self.metered = [(minute.end, power_kw * 1000) for minute, power_kw in minutes]
        self.runner.run(self._report())

    async def _report(self) -> None:
        answered = asyncio.Event()
        self.client.add_hook("after_parse_xml", lambda *_: answered.set())
        await self.client.update_report(self.client.report_requests[0]["report_request_id"])
        await asyncio.wait_for(answered.wait(), 60)

    def close(self) -> None:
        self.runner.run(self.client.stop())
        self.runner.close()


class Peer3(Peer):
    @property
    def base_url(self) -> str:
        return f"{self.login.url}/openadr3/3.1.0"

    def fetch(self) -> dict[str, Steps]:
        raise NotImplementedError

    def send(self, report: dict[str, Any]) -> None:
        raise NotImplementedError

    def poll(self) -> None:
        known, self.events = self.events, self.fetch()
        for event_id in self.events.keys() - known:
            self._send(event_id, {"type": "OPT", "values": ["OPT_IN"]})

    def report(self, event_id: str, minutes: Steps) -> None:
        period = {"start": minutes[0][0].start.isoformat(), "duration": "PT1M"}
        payloads = ({"type": "DEMAND", "values": [power_kw]} for _, power_kw in minutes)
        self._send(event_id, *payloads, intervalPeriod=period)

    def _send(self, event_id: str, *payloads: dict[str, Any], **fields: Any) -> None:
        intervals = [{"id": number, "payloads": [each]} for number, each in enumerate(payloads)]
        resource = {"resourceName": "meter", "intervals": intervals, **fields}
        self.send({"eventID": event_id, "clientName": self.module, "resources": [resource]})


class Openadr3(Peer3):
    module = "openadr3"

    def connect(self) -> None:
        from openadr3.api import create_ven_client
        from openadr3.auth import fetch_token

        token = fetch_token(self.base_url, self.login.client_id, self.login.secret)
        self.client = create_ven_client(self.base_url, token, user_agent=self.module)
        ven = {"objectType": "VEN_VEN_REQUEST", "venName": self.module}
        self.client.create_ven(ven).raise_for_status()
        self.program_id = self.client.programs()[0].id

    def fetch(self) -> dict[str, Steps]:
        targets = self.client.vens(venName=self.module)[0].targets
        return {
            event.id: [_step(each) for each in event.intervals or ()]
            for event in self.client.events(programID=self.program_id, targets=targets)
            if event.id
        }

    def send(self, report: dict[str, Any]) -> None:
        self.client.create_report(report).raise_for_status()

    def close(self) -> None:
        self.client.close()


class Openadr3Client(Peer3):
    """It needs Python 3.12."""

    module = "openadr3_client"

    def connect(self) -> None:
        from openadr3_client.oadr310.models.ven.ven import NewVenVenRequest
        from openadr3_client.ven.http_factory import VirtualEndNodeHttpClientFactory
        from openadr3_client.version import OADRVersion

        self.client: Any = VirtualEndNodeHttpClientFactory.create_http_ven_client(
            self.base_url,
            self.login.client_id,
            self.login.secret,
            token_url=f"{self.base_url}/auth/token",
            allow_insecure_http=True,
            version=OADRVersion.OADR_310,
        )
        with mock.patch.dict(os.environ, OAUTHLIB_INSECURE_TRANSPORT="1"):
            self.ven = self.client.vens.create_ven(NewVenVenRequest(ven_name=self.module))
            # Each collection fetches a token of its own when it is first used.
            self.client.reports.get_reports(None, None, None, None)
            self.fetch()

    def fetch(self) -> dict[str, Steps]:
        from openadr3_client.oadr310._vtn.interfaces.filters import TargetFilter

        events = self.client.events.get_events(TargetFilter(targets=self.ven.targets), None, None)
        return {event.id: [_step(each) for each in event.intervals] for event in events}

    def send(self, report: dict[str, Any]) -> None:
        from openadr3_client.oadr310.models.report.report import NewReport

        self.client.reports.create_report(NewReport.model_validate(report))


def _step(interval: Any) -> tuple[Interval, float]:
    start = datetime.fromisoformat(interval.interval_period.start.isoformat())
    length = timedelta(seconds=interval.interval_period.duration.total_seconds())
    values = {payload.type: payload.values for payload in interval.payloads}
    return Interval(start, start + length), float(values["DISPATCH_SETPOINT_RELATIVE"][0])


PEERS = (Openleadr, Openadr3, Openadr3Client)
