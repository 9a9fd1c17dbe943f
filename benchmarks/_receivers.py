"""Other people's servers, on loopback: they answer, hang or trickle, as they are told."""

import asyncio
import logging
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email import message_from_bytes, policy
from email.message import Message
from enum import StrEnum
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from typing import Any

from aiosmtpd.controller import Controller

from benchmarks._tls import make_certificate
from gridtender.runtime.daemon import LOOPBACK, free_port

DRIP_SECONDS = 0.05


class Manner(StrEnum):
    PROMPT = "prompt"
    HUNG = "hung"
    TRICKLING = "trickling"


class Receiver:
    def __init__(self, folder: Path) -> None:
        self.certificate, key = make_certificate()
        folder.mkdir(parents=True, exist_ok=True)
        self.certificate_file = folder / "certificate.pem"
        self.certificate_file.write_text(self.certificate)
        (folder / "server.pem").write_text(self.certificate + key)
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(folder / "server.pem")
        self.manner, self.url = Manner.PROMPT, ""
        # One entry for each call that it has kept waiting.
        self.stalled: list[str] = []


class WebServer(Receiver):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.answers_after_seconds = 0.0
        # The path and body of each call that it has acknowledged.
        self.taken: list[tuple[str, bytes]] = []

    def answer(self, call: BaseHTTPRequestHandler) -> None:
        body = call.rfile.read(int(call.headers.get("Content-Length", 0)))
        if (manner := self.manner) is Manner.PROMPT:
            time.sleep(self.answers_after_seconds)
            self.taken.append((call.path, body))
            call.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
            return
        self.stalled.append(call.path)
        drip = b"HTTP/1.1 200 OK\r\nX-Slowly: "
        while self.manner is manner:
            if manner is Manner.TRICKLING:
                call.wfile.write(drip)
                drip = b"z"
            time.sleep(DRIP_SECONDS)


@contextmanager
def web_server(folder: Path, *, with_tls: bool = True) -> Iterator[WebServer]:
    server = WebServer(folder)

    class Handler(BaseHTTPRequestHandler):
        def handle(self) -> None:
            with suppress(OSError):  # The caller has given up.
                super().handle()

        def do_POST(self) -> None:
            server.answer(self)

        do_GET = do_POST

    class Listener(ThreadingHTTPServer):
        request_queue_size = 128

    with Listener((LOOPBACK, 0), Handler) as listener:
        if with_tls:
            lazily: dict[str, Any] = {"server_side": True, "do_handshake_on_connect": False}
            listener.socket = server.tls.wrap_socket(listener.socket, **lazily)
        server.url = f"{'https' if with_tls else 'http'}://localhost:{listener.server_port}"
        Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.manner = Manner.PROMPT
            listener.shutdown()


class MailServer(Receiver):
    """aiosmtpd calls the `handle_` methods."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.mails: list[Message] = []
        # By command, what it says instead of going on.
        self.refusals: dict[str, str] = {}

    async def handle_MAIL(self, smtp: Any, _: Any, envelope: Any, sender: str, *__: Any) -> str:
        if (manner := self.manner) is not Manner.PROMPT:
            self.stalled.append(sender)
        while self.manner is manner and manner is not Manner.PROMPT:
            if manner is Manner.TRICKLING:
                await smtp.push("250-One moment")
            await asyncio.sleep(DRIP_SECONDS)
        envelope.mail_from = sender
        return self.refusals.get("MAIL", "250 OK")

    async def handle_RCPT(self, _: Any, __: Any, envelope: Any, address: str, *___: Any) -> str:
        envelope.rcpt_tos.append(address)
        return self.refusals.get("RCPT", "250 OK")

    async def handle_DATA(self, _: Any, __: Any, envelope: Any) -> str:
        if "DATA" not in self.refusals:
            self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        return self.refusals.get("DATA", "250 OK")


@contextmanager
def mail_server(folder: Path, scheme: str = "smtp", **options: Any) -> Iterator[MailServer]:
    """With STARTTLS, or for `smtps` with TLS from the start."""
    server, port = MailServer(folder), free_port()
    logging.getLogger("mail.log").setLevel(logging.CRITICAL)
    if scheme == "smtps":
        options |= {"ssl_context": server.tls, "auth_require_tls": False}
    else:
        options |= {"tls_context": server.tls, "require_starttls": True}
    controller = Controller(server, LOOPBACK, port, ready_timeout=60, **options)
    server.url = f"{scheme}://localhost:{port}"
    controller.start()
    try:
        yield server
    finally:
        server.manner = Manner.PROMPT
        controller.stop()
