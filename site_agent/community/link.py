"""Community mode in the site agent: the site's leeway goes in, and a ceiling comes out."""

import logging
import math
import threading
from base64 import b64decode, b64encode
from pathlib import Path
from random import Random
from typing import Any

from site_agent.agent import Agent
from site_agent.community.addresses import format_address, parse_address
from site_agent.community.liaison import Liaison, Mandate
from site_agent.community.peer import Peer
from site_agent.community.section import Community
from site_agent.community.shares import LOWERING_DELAY, Demand, Priority
from site_agent.community.signing import Refused
from site_agent.community.udp import Transport, bind
from site_agent.control.site import Leeway
from site_agent.running import wall_seconds
from timeseries import clock

BRIEFING = "community briefing"
MAX_CAP_FILE_BYTES = 4096
# Every new ceiling wakes the controllers, so the estimates' last digits are left out.
CEILING_STEPS_PER_KW = 200

logger = logging.getLogger(__name__)


class CommunityLink:
    def __init__(self, agent: Agent, section: Community, liaison: Liaison) -> None:
        self._agent, self._section, self._liaison = agent, section, liaison
        self._socket = bind(parse_address(section.listen))
        self._address = section.advertise or format_address(self._socket.getsockname()[:2])
        self._transport: Transport | None = None
        self._terms: Mandate | None = None
        self._cap_file_content = b""
        self._kept = agent.store.document(BRIEFING)
        liaison.resume(self._kept)

    def run(self, stop: threading.Event) -> None:
        with self._socket:
            while not stop.is_set():
                seconds = wall_seconds(self._section.cycle_seconds)
                try:
                    if transport := self._cycle():
                        transport.listen(seconds)
                        continue
                except Exception:
                    logger.exception("A cycle of gossip failed. The last ceiling stays.")
                stop.wait(seconds)
            if self._transport:
                self._transport.leave()

    def _cycle(self) -> Transport | None:
        if (terms := self._liaison.terms) is not self._terms:
            self._take_up(terms)
        transport, leeway = self._transport, self._agent.leeway
        if not (terms and transport and leeway):
            return None
        peer, demand = transport.peer, _demand(leeway)
        if self._section.cap_file:
            self._read_cap_file(transport, self._section.cap_file)
        peer.measure(demand)
        transport.tick(clock.now().timestamp())
        self._agent.set_ceiling(_rounded_down(peer.ceiling_kw))
        self._liaison.report = {
            "address": self._address,
            "neighbours": peer.neighbours,
            "cap_version": peer.cap.version,
            "estimated_nodes": peer.nodes,
            "estimated_total_kw": peer.total_kw,
            "demand_kw": demand.uncontrolled_kw,
            "ceiling_kw": self._agent.ceiling_kw,
            "dropped": dict(transport.dropped),
        }
        self._keep(_for_a_restart(terms, transport))
        return transport

    def _take_up(self, terms: Mandate | None) -> None:
        if self._transport and not (terms and _is_same_membership(terms, self._transport)):
            self._transport.leave()
            self._transport = self._liaison.report = None
        if terms is None:
            self._agent.set_ceiling(None)
            self._keep(None)
        else:
            briefing = terms.briefing
            self._transport = transport = self._transport or self._join(terms)
            transport.channel.credentials = terms.credentials
            transport.peer.adopt(briefing.opened_cap())
            transport.peer.size_kw = briefing.size_kw
            transport.peer.priority = Priority[briefing.priority.upper()]
            known = {*self._section.neighbours, *briefing.contacts} - {self._address}
            transport.join_through(map(parse_address, known))
        self._terms = terms

    def _join(self, terms: Mandate) -> Transport:
        section = self._section
        logger.info("Joining community %s from %s.", terms.briefing.community, self._address)
        peer = Peer(
            terms.credentials.node,
            terms.briefing.opened_cap(),
            size_kw=terms.briefing.size_kw,
            started=int(clock.real_seconds()),
            random=Random(),
            degree=section.degree,
            lead_seconds=section.lead_seconds + (LOWERING_DELAY[1] + 1) * section.cycle_seconds,
        )
        self._cap_file_content = b""
        return Transport(peer, terms.credentials, self._socket)

    def _read_cap_file(self, transport: Transport, path: Path) -> None:
        try:
            with path.open("rb") as file:
                content = file.read(MAX_CAP_FILE_BYTES)
        except OSError:
            return
        if content and content != self._cap_file_content:
            self._cap_file_content = content
            try:
                # This skips what is not base64, such as a byte order mark or a line's end.
                transport.peer.adopt(transport.open_cap(b64decode(content)))
            except (ValueError, Refused):
                logger.warning("%s holds no cap that the platform signed for this community.", path)

    def _keep(self, document: dict[str, Any] | None) -> None:
        if document != self._kept:
            self._kept = document
            self._agent.store.keep_document(BRIEFING, document)


def _demand(leeway: Leeway) -> Demand:
    flexible_kw = max(0.0, leeway.demand_kw - leeway.lowest_kw)
    battery_kw = min(flexible_kw, max(0.0, leeway.battery_kw))
    return Demand(leeway.demand_kw, flexible_kw - battery_kw, battery_kw)


def _rounded_down(power_kw: float | None) -> float | None:
    if power_kw is None:
        return None
    return math.floor(power_kw * CEILING_STEPS_PER_KW) / CEILING_STEPS_PER_KW


def _is_same_membership(terms: Mandate, transport: Transport) -> bool:
    peer = transport.peer
    return (terms.briefing.community, terms.credentials.node) == (peer.cap.community, peer.node)


def _for_a_restart(terms: Mandate, transport: Transport) -> dict[str, Any]:
    """The briefing, with the newest cap, and with the present neighbours to join through."""
    peer, briefing = transport.peer, terms.briefing
    neighbours = sorted(format_address(transport.addresses[node]) for node in peer.neighbours)
    return briefing.model_dump(mode="json") | {
        "cap": b64encode(peer.cap.signed).decode(),
        "contacts": neighbours + briefing.contacts,
    }
