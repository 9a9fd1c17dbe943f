"""What every call to another's server is held to: one deadline, and no way into our own network.

HTTP, SMTP and Apprise's clients time out each read alone, which a server that trickles never
trips. So the guard follows their sockets through Python's audit event, and cuts them itself.
"""

import ipaddress
import os
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

from django.db import connection

from feids.outbox.queue import NotSentError

DEADLINE_SECONDS = 30
# A gateway passes these on to the IPv4 address in their last four bytes.
NAT64 = ipaddress.IPv6Network("64:ff9b::/96")


class Guard:
    def __init__(self, name: str, allow_private: bool) -> None:
        self.name, self.allow_private = name, allow_private
        self.objection: NotSentError | None = None
        self._sockets: list[socket.socket] = []
        self._lock = threading.Lock()

    def check(self) -> None:
        """For a client that may take a cut connection for a finished answer."""
        if self.objection:
            raise self.objection

    def admit(self, connecting: socket.socket, address: Any) -> None:
        with self._lock:
            if not _may_be_called(address, self.allow_private):
                refusal = f"{self.name} is a private address."
                self.objection = NotSentError(refusal, is_permanent=True)
            self.check()
            # A copy, since TLS takes the descriptor away from the socket that we are shown.
            self._sockets.append(socket.socket(fileno=os.dup(connecting.fileno())))

    def cut(self) -> None:
        with self._lock:
            late = f"{self.name} did not answer within {DEADLINE_SECONDS:g} s."
            self.objection = self.objection or NotSentError(late, is_down=True)
            for each in self._sockets:
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        with self._lock:
            for each in self._sockets:
                each.close()


_current: ContextVar[Guard | None] = ContextVar("guard", default=None)


@contextmanager
def guarded(name: str, *, allow_private: bool) -> Iterator[Guard]:
    """Around one call to the server of this name. Use neither the database nor Redis inside."""
    _watch_sockets()
    if connection.pool and not connection.in_atomic_block:  # type: ignore[attr-defined]
        connection.close()  # Many calls wait at once, and share a few connections.
    guard = Guard(name, allow_private)
    outer = _current.set(guard)
    timer = threading.Timer(DEADLINE_SECONDS, guard.cut)
    timer.daemon = True
    timer.start()
    try:
        yield guard
    except Exception:
        guard.check()
        raise
    finally:
        timer.cancel()
        _current.reset(outer)
        guard.close()


@cache
def _watch_sockets() -> None:
    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "socket.connect" and (guard := _current.get()):
            guard.admit(*arguments)

    sys.addaudithook(on_event)


def _may_be_called(target: Any, allow_private: bool) -> bool:
    """Judged as it is connected to, so that neither a redirect nor DNS can change it afterwards."""
    if not isinstance(target, tuple):
        return False  # A socket file of this machine.
    try:
        address = ipaddress.ip_address(target[0])
    except ValueError:
        return allow_private  # A name that the client left to the kernel's library.
    address = getattr(address, "ipv4_mapped", None) or address
    if address in NAT64:
        address = ipaddress.IPv4Address(address.packed[-4:])
    # Cloud machines keep their credentials at a link-local address.
    is_never_meant = address.is_link_local or address.is_multicast or address.is_unspecified
    return not is_never_meant and (address.is_global or allow_private)
