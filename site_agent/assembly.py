"""Puts an agent together from its configuration."""

import fcntl
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from site_agent.agent import Agent
from site_agent.community.liaison import Liaison
from site_agent.community.link import CommunityLink
from site_agent.config import Config
from site_agent.credentials import Credentials, load_credentials
from site_agent.drivers.base import Driver
from site_agent.drivers.home_assistant import HomeAssistantDevices
from site_agent.drivers.mqtt import MqttDevices
from site_agent.drivers.simulator import Simulator
from site_agent.files import read_secret
from site_agent.links.mqtt import MqttLink
from site_agent.links.renewal import Renewal
from site_agent.links.rest import RestLink, api_client
from site_agent.outlook import Outlook
from site_agent.running import Link, running
from site_agent.store import Store
from timeseries.errors import InputError


@contextmanager
def operating(config: Config, folder: Path) -> Iterator[Agent]:
    """The agent runs for as long as the block does, with its state in `folder`."""
    outlook = Outlook(config)
    with (
        _alone_in(folder),
        closing(Store(folder)) as store,
        closing(driver_for(config, outlook)) as driver,
    ):
        agent = Agent(config, driver, outlook, store)
        with running(agent, links_for(agent, load_credentials(folder))):
            yield agent


def driver_for(config: Config, outlook: Outlook) -> Driver:
    devices, released = config.devices, {a.id: a.release_setpoint for a in config.assets}
    if devices.driver == "mqtt" and devices.mqtt:
        return MqttDevices(devices, devices.mqtt, released)
    if devices.driver == "home_assistant" and devices.home_assistant:
        return HomeAssistantDevices(devices, devices.home_assistant, released)
    return Simulator(config, outlook)


def links_for(agent: Agent, credentials: Credentials | None) -> list[Link]:
    config = agent.config
    links: list[Link] = []
    if config.mqtt:
        links.append(MqttLink(agent, config.mqtt, credentials))
    if platform := config.platform:
        if platform.token_file:
            site, token = config.site.id, read_secret(platform.token_file, "platform.token_file")
        elif credentials:
            site, token = credentials.site, credentials.token
        else:
            raise InputError("platform: Enrol first with --enrol CODE, or give a token_file.")
        api = api_client(platform, token)
        links.append(RestLink(agent, api, site, platform.poll_seconds))
        if credentials and not platform.token_file:
            links.append(Renewal(api, credentials.path.parent))
    if platform and config.community:
        if not credentials:
            raise InputError("community: Enrol first with --enrol CODE; peers need a certificate.")
        liaison = Liaison(api_client(platform), credentials, config.community.poll_seconds)
        links += [liaison, CommunityLink(agent, config.community, liaison)]
    return links


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    with (folder / "agent.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another agent is already running in {folder}.") from None
        yield
