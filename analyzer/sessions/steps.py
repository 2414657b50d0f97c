"""What has happened on a connection, kept until its protocol is known and until it is its turn."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

from analyzer.transport.stream import CutDatagram
from dissectors.toolkit import Fault, Link, Transport
from dissectors.toolkit.carrying.carrier import Unit, data_unit
from dissectors.toolkit.common_rules import SKIPPED
from dissectors.toolkit.peers import Address

Call = Literal["open", "feed", "gap", "fault", "close", "finish", "altered", "opening", "joined"]
CUT_MESSAGE = Fault(SKIPPED, "the start of a message that the gap cut")


class Step:
    """A call to the decoder. Where it has arguments, the first is the sender's end."""

    __slots__ = ("arguments", "call", "decrypted", "frame", "size", "time", "units")

    def __init__(
        self, call: Call, arguments: tuple[Any, ...], time: float, frame: int, decrypted: bool = False
    ) -> None:
        self.call = call
        self.arguments = arguments
        self.time = time
        self.frame = frame
        self.decrypted = decrypted
        self.size = len(arguments[1]) if call == "feed" else 0
        self.units: list[Unit] | None = None
        """What the recognised carriers have made of it, if it came during detection."""


def transport_unit(call: Call, argument: Any) -> Unit:
    """A write, gap or close of the transport, in the form that a carrier is fed."""
    if call == "gap":
        return Unit("gap", fields={"length": argument})
    if call == "close":
        return Unit("end", closing=True)
    if type(argument) is CutDatagram:
        return data_unit(argument, [CUT_MESSAGE])
    return Unit("stream", "", argument, argument)


class Origin(NamedTuple):
    """A connection as its first packet showed it."""

    number: int
    transport: Literal["tcp", "udp"]
    addresses: tuple[Address, Address]
    from_start: bool
    stream: int = 0
    """Its number among those of its transport alone, as Wireshark counts."""

    def link(self, transport: Transport, client_end: int) -> Link:
        client, server = self.addresses[client_end], self.addresses[1 - client_end]
        return Link(self.number, transport, client, server, self.from_start)
