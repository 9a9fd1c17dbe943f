"""Renews an enrolled agent's certificate and token well before they end."""

import logging
import threading
from datetime import datetime, timedelta
from pathlib import Path

import httpx

from site_agent.credentials import load_credentials, renew
from timeseries import clock
from timeseries.errors import InputError

RENEW_BEFORE = timedelta(days=90)
PAUSE_SECONDS = 3600

logger = logging.getLogger(__name__)


class Renewal:
    """It shares `api` with the REST link, which so gets the new token too."""

    def __init__(self, api: httpx.Client, folder: Path) -> None:
        self._api, self._folder = api, folder

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            # Certificates end by the wall clock, whichever clock the agent runs on.
            self.check(clock.real_now())
            stop.wait(PAUSE_SECONDS)

    def check(self, now: datetime) -> None:
        try:
            credentials = load_credentials(self._folder)
            if credentials and credentials.expires_at - now < RENEW_BEFORE:
                self._api.headers["Authorization"] = (
                    f"Bearer {renew(self._api, self._folder).token}"
                )
                logger.info("The credentials were renewed.")
        except InputError as error:
            logger.warning("Cannot renew the credentials. %s", error)
