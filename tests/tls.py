"""An HTTPS server on loopback, with a certificate that is made on the spot."""

import json
import ssl
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from types import SimpleNamespace

from benchmarks._tls import make_certificate


@contextmanager
def https_server(folder):
    """Keeps each request in `posts`, and its headers and bytes in `raw`. Answers with `status`."""
    certificate, key = make_certificate()
    (folder / "server.pem").write_text(certificate + key)
    server = SimpleNamespace(certificate=certificate, posts=[], raw=[], status=202)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            content = self.rfile.read(int(self.headers["Content-Length"]))
            server.raw.append((self.headers, content))
            body = json.loads(content) if "json" in self.headers["Content-Type"] else None
            server.posts.append((self.path, self.headers["Authorization"], body))
            self.send_response(server.status)
            self.send_header("Location", "/elsewhere/")
            self.end_headers()

        def log_message(self, *args):
            pass

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.pem")
    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        listener.socket = context.wrap_socket(listener.socket, server_side=True)
        server.url = f"https://localhost:{listener.server_port}"
        Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            listener.shutdown()
