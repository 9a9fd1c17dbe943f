"""A member's dealings with the platform, in a thread of their own, so that gossip never waits."""

import logging
import threading
from typing import Any, NamedTuple

import httpx

from site_agent.community.briefing import NO_COMMUNITY, Briefing
from site_agent.community.channel import Credentials
from site_agent.community.signing import Refused
from site_agent.credentials import Credentials as Enrolled
from site_agent.credentials import load_credentials, problem_in
from site_agent.running import wall_seconds
from timeseries.errors import InputError

# Sites that start together learn of each other only from their first reports.
FIRST_PAUSE_SECONDS = 4.0

logger = logging.getLogger(__name__)


class Mandate(NamedTuple):
    briefing: Briefing
    credentials: Credentials

    @classmethod
    def of(cls, briefing: Briefing, enrolled: Enrolled) -> "Mandate":
        briefing.opened_cap()
        pems = enrolled.key, enrolled.certificate, enrolled.authority
        return cls(briefing, briefing.credentials(*pems))


class Liaison:
    """It writes `terms` and reads `report`; the gossip thread does the reverse."""

    def __init__(self, api: httpx.Client, enrolled: Enrolled, poll_seconds: float) -> None:
        self.terms: Mandate | None = None
        self.report: dict[str, Any] | None = None
        self._api, self._enrolled, self._poll_seconds = api, enrolled, poll_seconds
        self._complaint = ""

    def resume(self, kept: Any) -> None:
        """From the briefing that was kept, until the platform gives another."""
        try:
            self.terms = Mandate.of(Briefing.model_validate(kept), self._enrolled) if kept else None
        except (ValueError, Refused) as error:
            logger.warning("The community's last briefing no longer holds: %s", error)

    def run(self, stop: threading.Event) -> None:
        pause = FIRST_PAUSE_SECONDS
        while not stop.is_set():
            self.exchange()
            stop.wait(wall_seconds(min(pause, self._poll_seconds)))
            pause = min(2 * pause, self._poll_seconds)
        self._api.close()

    def exchange(self) -> None:
        """Only the platform's plain word ends a membership. On any other trouble it goes on."""
        try:
            complaint = self._exchange()
        except httpx.HTTPError as error:
            complaint = f"The community goes on without the platform: {error}"
        except InputError as error:
            complaint = str(error)
        except (ValueError, Refused) as error:
            complaint = f"Cannot use the community's briefing: {error}"
        if complaint and complaint != self._complaint:
            logger.warning("%s", complaint)
        self._complaint = complaint

    def _exchange(self) -> str:
        # The certificate and its token may have been renewed since.
        self._enrolled = load_credentials(self._enrolled.path.parent) or self._enrolled
        self._api.headers["Authorization"] = f"Bearer {self._enrolled.token}"
        answer = self._api.get("community/briefing/")
        if answer.status_code == 404 and problem_in(answer).startswith(NO_COMMUNITY):
            self.terms = None
            return NO_COMMUNITY
        if answer.is_success:
            self.terms = Mandate.of(Briefing.model_validate_json(answer.content), self._enrolled)
            if self.report:
                answer = self._api.put("community/report/", json=self.report)
        if not answer.is_success:
            return f"The platform refused {answer.url.path}: {problem_in(answer)}"
        return ""
