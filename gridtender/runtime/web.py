"""The web process. It serves a socket that the supervisor holds, so a restart refuses nobody."""

import asyncio
import socket
import sys

import uvicorn

from gridtender.asgi import application
from gridtender.http.peer import behind_proxies
from gridtender.runtime.heartbeat import beat_while_serving


class Server(uvicorn.Server):
    async def main_loop(self) -> None:
        beating = asyncio.create_task(beat_while_serving())
        await super().main_loop()
        beating.cancel()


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
    Server(config).run(sockets=[socket.socket(fileno=int(sys.argv[1]))])
