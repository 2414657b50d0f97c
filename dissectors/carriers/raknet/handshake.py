"""The messages with which netcord opens a RakNet connection, or accepts one.

What the game chose, such as its version, its password and how many addresses it lists, is taken from the
recorded message of the same name.
"""

from __future__ import annotations

import random
from ipaddress import ip_address

from dissectors.carriers.raknet.wire import MAGIC, ORIGINAL_VERSION, UDP_OVERHEAD
from dissectors.toolkit.carrying.carrier import Unit
from dissectors.toolkit.peers import Address

USUAL_MTU = 1400
_NO_ADDRESSES = b"\x04\xff\xff\xff\xff\0\0" * 10


def _address(address: Address) -> bytes:
    """RakNet writes an IPv4 address inverted. Peers don't compare it with the datagram's own."""
    try:
        host = ip_address(address.host).packed
    except ValueError:
        host = b""
    host = host if len(host) == 4 else b"\x7f\0\0\1"
    return b"\x04" + bytes(byte ^ 0xFF for byte in host) + address.port.to_bytes(2)


def _after_address(data: bytes, at: int) -> bytes:
    return data[at + (7 if data[at] == 4 else 29) :]


class Handshake:
    def __init__(self, recorded: dict[str, Unit], other: Address, now: float) -> None:
        self._recorded = {name: unit.payload for name, unit in recorded.items()}
        self._other = _address(other)
        self._start = now
        # A server refuses a second client with the same id.
        self._guid = random.SystemRandom().randbytes(8)

    def first_request(self) -> bytes:
        usual = (b"\x05" + MAGIC + bytes([ORIGINAL_VERSION])).ljust(USUAL_MTU - UDP_OVERHEAD, b"\0")
        return self._recorded.get("OPEN_CONNECTION_REQUEST_1", usual)[: USUAL_MTU - UDP_OVERHEAD]

    def answer(self, control: Unit, now: float) -> bytes | None:
        data, clock = control.payload, int(1000 * max(now - self._start, 0) + 1).to_bytes(8)
        mtu = min(control.fields.get("mtu", USUAL_MTU), 1492).to_bytes(2)
        match control.type:
            case "UNCONNECTED_PING":
                return (
                    b"\x1c"
                    + data[1:9]
                    + self._guid
                    + MAGIC
                    + self._recorded.get("UNCONNECTED_PONG", b"")[33:]
                )
            case "OPEN_CONNECTION_REQUEST_1":
                return b"\x06" + MAGIC + self._guid + b"\0" + mtu
            case "OPEN_CONNECTION_REPLY_1":
                cookie = data[26:30] + b"\0" if any(data[25:26]) else b""
                return b"\x07" + MAGIC + cookie + self._other + mtu + self._guid
            case "OPEN_CONNECTION_REQUEST_2":
                return b"\x08" + MAGIC + self._guid + self._other + mtu + b"\0"
            case "OPEN_CONNECTION_REPLY_2":
                return (
                    b"\x09" + self._guid + clock + b"\0" + self._recorded.get("CONNECTION_REQUEST", b"")[18:]
                )
            case "CONNECTION_REQUEST":
                before = self._recorded.get("CONNECTION_REQUEST_ACCEPTED")
                listed = _after_address(before, 1)[:-16] if before else b"\0\0" + _NO_ADDRESSES
                return b"\x10" + self._other + listed + data[9:17] + clock
            case "CONNECTION_REQUEST_ACCEPTED":
                return b"\x13" + self._other + _after_address(data, 1)[2:-16] + data[-8:] + clock
            case "CONNECTED_PING":
                return b"\x03" + data[1:9] + clock
        return None
