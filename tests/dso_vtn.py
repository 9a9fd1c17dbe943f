"""A simulated DSO's OpenADR 3.1 VTN, over HTTPS on loopback."""

import json
import ssl
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from urllib.parse import parse_qsl, urlsplit

from tests.tls import make_certificate

LOGIN = {"client_id": "aggregator", "client_secret": "open-sesame"}


class DsoVtn:
    """`unlisted` events are missing from the lists; `broken` paths get that answer."""

    def __init__(self):
        self.events, self.reports, self.vens, self.unlisted, self.broken = {}, {}, [], set(), {}
        self.token, self.tokens_issued = "first", 0

    def answer(self, method, path, query, authorization, body):
        if path in self.broken:
            return self.broken[path]
        if path == "auth/server":
            return 200, {"tokenURL": f"{self.url}/auth/token"}
        if path == "auth/token":
            if dict(parse_qsl(body.decode())) != LOGIN | {"grant_type": "client_credentials"}:
                return 401, {"error": "invalid_client"}
            self.tokens_issued += 1
            return 200, {"access_token": self.token, "token_type": "Bearer"}
        if authorization != f"Bearer {self.token}":
            return 401, {}
        match method, *path.split("/"):
            case "GET", "vens":
                return 200, self.vens
            case "POST", "vens":
                self.vens.append(json.loads(body))
                return 201, self.vens[-1]
            case "GET", "events":
                return 200, self._listed(query)[int(query["skip"]) :][: int(query["limit"])]
            case "GET", "events", key if key in self.events:
                return 200, self.events[key]
            case "POST" | "PUT", "reports", *key:
                key = key[0] if key else f"report-{len(self.reports)}"
                self.reports[key] = json.loads(body)
                return 201 if method == "POST" else 200, {"id": key}
        return 404, {}

    def _listed(self, query):
        listed = [event for key, event in self.events.items() if key not in self.unlisted]
        if target := query.get("targets"):
            return [each | {"targets": [target]} for each in listed if target in each["targets"]]
        return [each for each in listed if not each["targets"]]


@contextmanager
def dso_vtn(folder):
    vtn = DsoVtn()
    vtn.certificate, key = make_certificate()
    (folder / "vtn.pem").write_text(vtn.certificate + key)

    class Handler(BaseHTTPRequestHandler):
        disable_nagle_algorithm = True

        def do_GET(self):
            target = urlsplit(self.path)
            status, content = vtn.answer(
                self.command,
                target.path.removeprefix("/vtn/"),
                dict(parse_qsl(target.query)),
                self.headers["Authorization"],
                self.rfile.read(int(self.headers["Content-Length"] or 0)),
            )
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(content).encode())

        do_POST = do_PUT = do_GET

        def log_message(self, *args):
            pass

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "vtn.pem")
    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        listener.socket = context.wrap_socket(listener.socket, server_side=True)
        vtn.url = f"https://localhost:{listener.server_port}/vtn"
        Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield vtn
        finally:
            listener.shutdown()
