"""Where a node listens. Always an IP address, so that gossip needs no name server."""

from ipaddress import ip_address

from timeseries.errors import InputError

Address = tuple[str, int]


def parse_address(text: str) -> Address:
    host, _, port = text.rpartition(":")
    try:
        address = str(ip_address(host.removeprefix("[").removesuffix("]"))), int(port)
        # An IPv6 scope is free text, and means nothing on another machine.
        if 0 <= address[1] < 2**16 and "%" not in host:
            return address
    except ValueError:
        pass
    raise InputError(f"{text[:80]!r} is not an IP address and a port, such as 127.0.0.1:7946.")


def format_address(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
