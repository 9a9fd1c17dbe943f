"""Calling an address that a user gave us, without letting it lead into our own network."""

import ipaddress
import socket
import ssl
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import httpx
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from feids.outbox.queue import NotSentError

TIMEOUT_SECONDS = 3
# For a whole answer, which a slow server could otherwise drip for ever.
ANSWER_SECONDS = 15
# A gateway passes these on to the IPv4 address in their last four bytes.
NAT64 = ipaddress.IPv6Network("64:ff9b::/96")
WORTH_RETRYING = frozenset({408, 425, 429})


@dataclass(frozen=True)
class Answer:
    host: str
    status: int
    body: bytes

    def require_success(self, worth_retrying: frozenset[int] = WORTH_RETRYING) -> "Answer":
        if not 200 <= self.status < 300:
            is_permanent = self.status < 500 and self.status not in worth_retrying
            raise NotSentError(f"{self.host} answered {self.status}.", is_permanent=is_permanent)
        return self


def validate_https_address(url: str) -> None:
    """For a field that `call` is later given."""
    try:
        target = httpx.URL(url)
        is_fit = (
            target.scheme == "https" and target.host and (target.port or 443) in range(1, 2**16)
        )
    except (httpx.InvalidURL, ValueError):
        is_fit = False
    if not is_fit or target.userinfo or target.fragment or " " in url:
        raise ValidationError(_("Give an address that begins with https://, and has no login."))


def call(
    method: str,
    url: str,
    *,
    headers: Mapping[str, str],
    certificate: str = "",
    allow_private: bool = False,
    max_answer_bytes: int = 0,
    **body: Any,
) -> Answer:
    """Follows no redirect. `certificate` is trusted alone; `body` is `json`, `data` or `content`.

    The answer's body is read only if `max_answer_bytes` is given.
    """
    target = httpx.URL(url)
    if target.scheme != "https":
        raise NotSentError("Only https addresses are allowed.", is_permanent=True)
    host = target.raw_host.decode()
    # The connection goes to the address that was checked, whatever the name resolves to by then.
    pinned = target.copy_with(host=_address_of(host, allow_private))
    sent = {**headers, "Host": target.netloc.decode(), "Accept-Encoding": "identity"}
    trusted = ssl.create_default_context(cadata=certificate or None)
    try:
        with (
            httpx.Client(verify=trusted, timeout=TIMEOUT_SECONDS, trust_env=False) as client,
            client.stream(
                method, pinned, headers=sent, extensions={"sni_hostname": host}, **body
            ) as answer,
        ):
            content = _read(answer, host, max_answer_bytes) if max_answer_bytes else b""
            return Answer(host, answer.status_code, content)
    except httpx.HTTPError as error:
        raise NotSentError(f"{host} cannot be reached: {error}") from error


def post_json(
    url: str, body: Any, *, token: str, certificate: str = "", allow_private: bool = False
) -> None:
    headers = {"Authorization": f"Bearer {token}"}
    guard: dict[str, Any] = {"certificate": certificate, "allow_private": allow_private}
    call("POST", url, headers=headers, json=body, **guard).require_success()


def _read(answer: httpx.Response, host: str, max_bytes: int) -> bytes:
    content, deadline = bytearray(), time.monotonic() + ANSWER_SECONDS
    for chunk in answer.iter_raw():
        content += chunk
        if len(content) > max_bytes:
            raise NotSentError(f"{host} answered more than {max_bytes:,} bytes.", is_permanent=True)
        if time.monotonic() > deadline:
            raise NotSentError(f"{host} took too long to answer.")
    return bytes(content)


def _address_of(host: str, allow_private: bool) -> str:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise NotSentError(f"{host} cannot be found: {error}") from error
    addresses = [ipaddress.ip_address(entry[4][0]) for entry in found]
    for address in addresses:
        address = getattr(address, "ipv4_mapped", None) or address
        if address in NAT64:
            address = ipaddress.IPv4Address(address.packed[-4:])
        # Cloud machines keep their credentials at a link-local address.
        is_never_meant = address.is_link_local or address.is_multicast or address.is_unspecified
        if is_never_meant or not (address.is_global or allow_private):
            raise NotSentError(f"{host} is a private address.", is_permanent=True)
    return str(min(addresses, key=lambda address: address.version))
