"""The web process. It serves a socket that the supervisor holds, so a restart refuses nobody."""

import socket
import sys

import uvicorn

from gridtender.asgi import application
from gridtender.http.peer import behind_proxies

if __name__ == "__main__":
    config = uvicorn.Config(
        behind_proxies(application),
        proxy_headers=False,
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=3,
        ws_max_size=4096,
    )
    uvicorn.Server(config).run(sockets=[socket.socket(fileno=int(sys.argv[1]))])
