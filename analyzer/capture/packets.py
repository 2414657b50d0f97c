"""A captured packet, and the link types that say how its bytes begin."""

from typing import NamedTuple

# From the LINKTYPE_ registry.
NULL = 0
ETHERNET = 1
RAW_IP = 101
LOOP = 108
LINUX_SLL = 113
LINUX_SLL2 = 276

PROXY_INTERFACE = "netcord proxy"
"""The interface of the proxy's recordings, whose comments say what it did."""


class PacketExtras(NamedTuple):
    """What only pcapng and the sniffer can say about a packet."""

    interface: str | None = None
    comments: tuple[str, ...] = ()


Packet = tuple[float, int, bytes, int, PacketExtras | None]
"""Time, link type, captured bytes, length on the wire and extras. A plain tuple is the cheapest to make."""

IDLE_SECONDS = 0.1
"""How often a live source with nothing to give yields an empty batch."""


class DamagedCapture(Exception):
    """The rest of a file can't be read. The message completes the sentence "FILE is ..."."""
