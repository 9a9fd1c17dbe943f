"""Calling an address that a user gave us, without letting it lead into our own network."""

import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import httpx
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from feids.outbox.guard import guarded
from feids.outbox.queue import NotSentError

# The guard ends the whole call. An address that is dead must leave time for the host's next one.
TIMEOUTS = httpx.Timeout(None, connect=15)
WORTH_RETRYING = frozenset({408, 425, 429})
# These speak of the server, and not of the one message.
DOWN = frozenset({429, 502, 503, 504})


@dataclass(frozen=True)
class Answer:
    host: str
    status: int
    body: bytes

    def require_success(self, worth_retrying: frozenset[int] = WORTH_RETRYING) -> "Answer":
        if not 200 <= self.status < 300:
            is_permanent = self.status < 500 and self.status not in worth_retrying
            refusal, is_down = f"{self.host} answered {self.status}.", self.status in DOWN
            raise NotSentError(refusal, is_permanent=is_permanent, is_down=is_down)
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
    host, sent = target.raw_host.decode(), {**headers, "Accept-Encoding": "identity"}
    trusted = (
        ssl.create_default_context(cadata=certificate) if certificate else _public_authorities()
    )
    with guarded(host, allow_private=allow_private) as guard:
        try:
            with (
                httpx.Client(verify=trusted, timeout=TIMEOUTS, trust_env=False) as client,
                client.stream(method, target, headers=sent, **body) as answer,
            ):
                content = _read(answer, host, max_answer_bytes) if max_answer_bytes else b""
        except (httpx.HTTPError, UnicodeError) as error:
            raise NotSentError(f"{host} cannot be reached: {error}", is_down=True) from error
        guard.check()
    return Answer(host, answer.status_code, content)


def post_json(
    url: str, body: Any, *, token: str, certificate: str = "", allow_private: bool = False
) -> None:
    headers = {"Authorization": f"Bearer {token}"}
    guard: dict[str, Any] = {"certificate": certificate, "allow_private": allow_private}
    call("POST", url, headers=headers, json=body, **guard).require_success()


def _read(answer: httpx.Response, host: str, max_bytes: int) -> bytes:
    content = bytearray()
    for chunk in answer.iter_raw():
        content += chunk
        if len(content) > max_bytes:
            raise NotSentError(f"{host} answered more than {max_bytes:,} bytes.", is_permanent=True)
    return bytes(content)


@cache
def _public_authorities() -> ssl.SSLContext:
    """Reading them takes longer than most calls."""
    return ssl.create_default_context()
