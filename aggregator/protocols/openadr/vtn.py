"""Calls to a DSO's VTN."""

import json
import re
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlencode

import httpx
from authlib.oauth2 import ClientAuth
from authlib.oauth2.client import DEFAULT_HEADERS
from authlib.oauth2.rfc6749.parameters import prepare_token_request
from authlib.oauth2.rfc6750.parameters import add_to_headers

from aggregator.protocols.openadr.models import Link
from feids.outbox.https import Answer, call
from feids.outbox.queue import NotSentError
from feids.protocols.openadr.v3.wire import MAX_PAGE

MAX_ANSWER_BYTES = 4 * 1024 * 1024
MAX_PAGES = 20
# No call of a poll begins later than this.
POLL_SECONDS = 300


class Vtn:
    """Every failure is a `NotSentError`."""

    def __init__(self, link: Link) -> None:
        self.link, self.base = link, link.url.rstrip("/")
        self.deadline = time.monotonic() + POLL_SECONDS

    def search(self, collection: str, **filters: str) -> list[dict[str, Any]]:
        found: list[Any] = []
        for skip in range(0, MAX_PAGES * MAX_PAGE, MAX_PAGE):
            query = urlencode({**filters, "skip": skip, "limit": MAX_PAGE})
            page = decoded(self.ask("GET", f"{collection}?{query}"), list)
            found += [each for each in page if isinstance(each, dict)]
            if len(page) < MAX_PAGE:
                return found
        raise NotSentError(f"The VTN lists more than {MAX_PAGES * MAX_PAGE:,} {collection}.")

    def item(self, method: str, collection: str, key: str, **body: Any) -> Answer:
        return self.ask(method, f"{collection}/{quote(key, safe='')}", **body)

    def ask(self, method: str, path: str, **body: Any) -> Answer:
        """An access token is kept until the VTN refuses it."""
        url = f"{self.base}/{path}"
        if self.link.access_token:
            answer = self._call(method, url, add_to_headers(self.link.access_token), **body)
            if answer.status not in (401, 403):
                return answer
        self.link.access_token = self._new_token()
        return self._call(method, url, add_to_headers(self.link.access_token), **body)

    def _new_token(self) -> str:
        server = decoded(self._call("GET", f"{self.base}/auth/server", {}), dict)
        url, grant = str(server.get("tokenURL")), prepare_token_request("client_credentials")
        # OpenADR puts the credentials in the form; some OAuth servers insist on the header.
        for way in ("client_secret_post", "client_secret_basic"):
            client = ClientAuth(self.link.client_id, self.link.secret, way)
            _, headers, form = client.prepare("POST", url, dict(DEFAULT_HEADERS), grant)
            if (answer := self._call("POST", url, headers, content=form)).status not in (400, 401):
                break
        else:
            raise NotSentError(f"{answer.host} refuses the client id or secret.")
        token = decoded(answer, dict).get("access_token")
        if not (isinstance(token, str) and re.fullmatch("[!-~]{1,8000}", token)):
            raise NotSentError(f"{answer.host} gave no access token.")
        return token

    def _call(self, method: str, url: str, headers: Mapping[str, str], **body: Any) -> Answer:
        if time.monotonic() > self.deadline:
            raise NotSentError(f"The VTN took more than {POLL_SECONDS} s over one poll.")
        try:
            return call(
                method,
                url,
                headers=headers,
                certificate=self.link.certificate,
                allow_private=self.link.allow_private,
                max_answer_bytes=MAX_ANSWER_BYTES,
                **body,
            )
        except (httpx.InvalidURL, UnicodeError):
            raise NotSentError("The VTN's address, or its token address, is not valid.") from None


def decoded(answer: Answer, expected: type) -> Any:
    try:
        content = json.loads(answer.require_success().body)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, expected):
        raise NotSentError(f"{answer.host} did not answer as an OpenADR 3.1 VTN does.")
    return content


def object_id(sent: dict[str, Any]) -> str | None:
    key = sent.get("id")
    return key if isinstance(key, str) and re.fullmatch(r"[\w-]{1,128}", key, re.ASCII) else None
