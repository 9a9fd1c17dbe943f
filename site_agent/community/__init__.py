"""Community mode: sites that hold one power cap among themselves, by gossip.

`peer.Peer` is the protocol, with no I/O. `udp` drives it at a site and `simulator` in memory.
"""
