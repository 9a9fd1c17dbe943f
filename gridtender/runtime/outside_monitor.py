"""The heartbeat, by whose absence a monitor elsewhere notices that the platform is down."""

import logging

import httpx
from django.conf import settings

from aggregator.alerts.lateness import late_work
from feids.outbox.guard import guarded
from feids.outbox.queue import NotSentError

logger = logging.getLogger(__name__)


def send_heartbeat() -> None:
    """Only while no work is late. The address is a secret, so it is never logged."""
    if not settings.HEARTBEAT_URL or late_work():
        return
    try:
        with (
            guarded("The heartbeat's server", allow_private=True),
            httpx.stream("GET", settings.HEARTBEAT_URL, timeout=None) as answer,
        ):
            if not answer.is_success:
                logger.warning("The heartbeat's server answered %d.", answer.status_code)
    except NotSentError as error:
        logger.warning("%s", error)
    except httpx.HTTPError as error:
        logger.warning("The heartbeat's server cannot be reached (%s).", type(error).__name__)
