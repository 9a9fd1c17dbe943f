"""openleadr's own VTN, with its VENs in memory. Run with the port to listen on."""

import asyncio
import sys

from openleadr import OpenADRServer


def look_up(ven_id: str) -> dict[str, str]:
    return {"ven_id": ven_id, "ven_name": ven_id, "registration_id": ven_id}


async def serve(port: int) -> None:
    server = OpenADRServer("Rival", http_host="127.0.0.1", http_port=port, ven_lookup=look_up)
    await server.run()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1])))
