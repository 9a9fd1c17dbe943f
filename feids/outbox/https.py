"""Posting to an address that a user gave us, without letting it lead into our own network."""

import ipaddress
import socket
import ssl
from typing import Any

import httpx

from feids.outbox.queue import NotSentError

TIMEOUT_SECONDS = 3
WORTH_RETRYING = {408, 425, 429}


def post_json(
    url: str, body: Any, *, token: str, certificate: str = "", allow_private: bool = False
) -> None:
    """Follows no redirect, and reads no answer but its status. `certificate` is trusted alone."""
    target = httpx.URL(url)
    if target.scheme != "https":
        raise NotSentError("Only https addresses are allowed.", is_permanent=True)
    host = target.raw_host.decode()
    # The connection goes to the address that was checked, whatever the name resolves to by then.
    pinned = target.copy_with(host=_address_of(host, allow_private))
    headers = {"Host": target.netloc.decode(), "Authorization": f"Bearer {token}"}
    trusted = ssl.create_default_context(cadata=certificate or None)
    try:
        with (
            httpx.Client(verify=trusted, timeout=TIMEOUT_SECONDS, trust_env=False) as client,
            client.stream(
                "POST", pinned, json=body, headers=headers, extensions={"sni_hostname": host}
            ) as answer,
        ):
            status = answer.status_code
    except httpx.HTTPError as error:
        raise NotSentError(f"{host} cannot be reached: {error}") from error
    if not 200 <= status < 300:
        is_permanent = status < 500 and status not in WORTH_RETRYING
        raise NotSentError(f"{host} answered {status}.", is_permanent=is_permanent)


def _address_of(host: str, allow_private: bool) -> str:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise NotSentError(f"{host} cannot be found: {error}") from error
    addresses = [ipaddress.ip_address(entry[4][0]) for entry in found]
    for address in addresses:
        address = getattr(address, "ipv4_mapped", None) or address
        # Cloud machines keep their credentials at a link-local address.
        is_never_meant = address.is_link_local or address.is_multicast or address.is_unspecified
        if is_never_meant or not (address.is_global or allow_private):
            raise NotSentError(f"{host} is a private address.", is_permanent=True)
    return str(min(addresses, key=lambda address: address.version))
