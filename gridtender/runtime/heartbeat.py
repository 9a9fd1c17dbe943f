"""The signs of life from which outages are known.

None is given on a clock that is stopped or fast, on which every pause would look like an outage.
"""

import asyncio
import logging
from typing import Any

from django.db import Error, connection
from django.db.models.signals import post_save
from django.dispatch import receiver

from feids.protocols.mqtt.models import Bridge
from feids.setpoints.outages import Route, note_reachable
from timeseries import clock

BEAT_SECONDS = 10

logger = logging.getLogger(__name__)


async def beat_while_serving() -> None:
    """Run it in the web server's own loop, so that a server that hangs gives no sign either."""
    while clock.speed() == 1:
        await asyncio.to_thread(_beat)
        await asyncio.sleep(BEAT_SECONDS)


def _beat() -> None:
    try:
        # First, since the wait for a database that is away must not count as time up.
        connection.ensure_connection()
        note_reachable(Route.WEB)
    except Error as error:
        logger.warning("Cannot note that the web server is up: %.200s", error)
    finally:
        connection.close()


@receiver(post_save, sender=Bridge)
def _beat_with_the_bridge(instance: Bridge, **_: Any) -> None:
    if instance.is_connected and clock.speed() == 1:
        note_reachable(Route.MQTT)
