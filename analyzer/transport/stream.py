"""The seam between the transports and what decodes their bytes.

An `end` is 0 or 1. End 0 sent the SYN or, where none was seen, the flow's first packet.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, Protocol

from dissectors.toolkit import Fault
from dissectors.toolkit.peers import Address

Closing = Literal["fin", "reset"]


class CutDatagram(bytes):
    """The beginning of a datagram. A gap follows, for the rest."""

    __slots__ = ()


class TcpHealth:
    """What reassembly learned about a connection."""

    __slots__ = ("resends", "round_trips", "start_known")

    def __init__(self) -> None:
        self.start_known = [False, False]
        """Whether the handshake showed where each end's bytes begin."""
        self.resends = [0, 0]
        """Segments that repeated bytes, by end."""
        self.round_trips: list[list[float]] = [[], []]
        """A bounded sample of the seconds from an end's segment to its acknowledgement."""


class Stream(Protocol):
    """Takes both directions of one TCP connection or UDP flow, each in order."""

    wanted: bool
    """False once nobody needs the bytes. Then only `unwanted_bytes` and `finish` need keeping up."""
    unwanted_bytes: int
    health: TcpHealth | None

    def feed(self, end: int, data: bytes, time: float, frame: int) -> None:
        """The next bytes of a TCP stream, never empty, or one datagram."""

    def gap(self, end: int, length: int, time: float, frame: int) -> None:
        """Bytes that were sent and that the capture lacks."""

    def fault(self, end: int, fault: Fault, time: float, frame: int) -> None:
        """Something that a transport has to report, such as a limit that the flow passed."""

    def close(self, end: int, how: Closing, time: float, frame: int) -> None:
        """This end's FIN, after all its bytes, or its RST."""

    def finish(self, time: float, frame: int) -> None:
        """The last call: the flow is over, was forgotten, or the capture ended."""


Opener = Callable[[Literal["tcp", "udp"], Address, Address, bool, float, int], Stream]
"""Called at a flow's first packet with the transport, end 0, end 1, whether a SYN or SYN-ACK showed
the flow's start and its client, the time and the frame number."""
