"""Minetest's reliable UDP, as an example of a carrier of your own. Try it with `--load minetest`.

A datagram is a header and one packet. A reliable packet holds another packet, and a split one holds a
fragment of a message. The layout is that of version 5, which Luanti keeps. This file only reads it.
"""

import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from netcord import (
    Carrier,
    CarrierReader,
    Fault,
    Link,
    Message,
    Protocol,
    Rule,
    Sample,
    Tag,
    Text,
    UInt,
    Unit,
)

MAGIC = bytes.fromhex("4f457403")
SERVER_ID = b"\0\1"
CONTROL, ORIGINAL, SPLIT, RELIABLE = range(4)
CONTROLS = {0: "ACK", 1: "SET_PEER_ID", 2: "PING", 3: "DISCO"}
CHANNELS = 3
FIRST_NUMBER = 65500
MOST_EARLY = 1024
"""When so many packets wait for one that is missing, the capture lacks it."""
MOST_FRAGMENTS = 16384
"""The most fragments that all the unfinished messages on a channel may have."""

FRAMING = Rule("minetest.framing", "error", "A datagram holds a header and one whole packet")
INCOMPLETE = Rule("minetest.incomplete", "note", "The capture has only some fragments of a message")


@dataclass
class Channel:
    """What one end has sent on one channel."""

    awaited: int | None = None
    early: dict[int, bytes] = field(default_factory=dict)
    fragments: dict[int, dict[int, bytes]] = field(default_factory=dict)
    """The fragments, by the number of their message and then by their own."""


class MinetestReader(CarrierReader):
    def __init__(self) -> None:
        self._channels: dict[tuple[int, int], Channel] = defaultdict(Channel)

    def feed(self, end: int, data: bytes, now: float) -> Iterator[Unit]:
        if len(data) < 8 or data[:4] != MAGIC or data[6] >= CHANNELS:
            yield broken(data, "this datagram has no Minetest header")
            return
        # A client has the id 0 until the server gives it one.
        if data[4:6] == b"\0\0":
            self.from_start = True
        channel, packet = data[6], data[7:]
        if packet[0] != RELIABLE:
            yield from self._unpack(end, channel, packet, reliable=False)
            return
        state, number = self._channels[end, channel], int.from_bytes(packet[1:3])
        if state.awaited is None:
            state.awaited = FIRST_NUMBER if self.from_start else number
        if number in state.early or (number - state.awaited) & 0x8000:
            yield Unit("control", "RESEND", packet, channel=channel, routine=True)
            return
        state.early[number] = packet[3:]
        yield from self._release(end, channel, MOST_EARLY)

    def finish(self, end: int, *, closed: bool = False) -> Iterator[Unit]:
        for channel in range(CHANNELS):
            yield from self._release(end, channel, 0)
            yield from self._abandon(self._channels[end, channel], 0)

    def _release(self, end: int, channel: int, room: int) -> Iterator[Unit]:
        """Read the packets whose turn has come, and pass over holes until no more than `room` wait."""
        state = self._channels[end, channel]
        while state.awaited is not None and (state.awaited in state.early or len(state.early) > room):
            if state.awaited not in state.early:
                yield Unit("gap", channel=channel)
                state.awaited += min((number - state.awaited) & 0xFFFF for number in state.early)
            packet = state.early.pop(state.awaited & 0xFFFF)
            state.awaited = (state.awaited + 1) & 0xFFFF
            yield from self._unpack(end, channel, packet, reliable=True)

    def _unpack(self, end: int, channel: int, packet: bytes, *, reliable: bool) -> Iterator[Unit]:
        kind = packet[0] if len(packet) > 1 else None
        if kind == ORIGINAL:
            yield Unit("message", payload=packet[1:], channel=channel, reliable=reliable)
        elif kind == CONTROL and (name := CONTROLS.get(packet[1])):
            fields = {"number": int.from_bytes(packet[2:4])} if packet[2:] else {}
            routine, closing = name in ("ACK", "PING"), name == "DISCO"
            yield Unit(
                "control", name, packet, fields=fields, channel=channel, routine=routine, closing=closing
            )
        elif kind == SPLIT and len(packet) >= 7:
            state = self._channels[end, channel]
            key, count, index = struct.unpack_from(">HHH", packet, 1)
            parts = state.fragments.setdefault(key, {})
            parts[index] = packet[7:]
            if len(parts) == count and max(parts) < count:
                del state.fragments[key]
                payload = b"".join(parts[index] for index in range(count))
                yield Unit("message", payload=payload, channel=channel, reliable=reliable)
            yield from self._abandon(state, MOST_FRAGMENTS)
        else:
            yield broken(packet, "this is no kind of packet that Minetest has")

    def _abandon(self, state: Channel, room: int) -> Iterator[Unit]:
        while len(state.fragments) > 64 or sum(map(len, state.fragments.values())) > room:
            del state.fragments[next(iter(state.fragments))]
            yield Unit("data", faults=[Fault(INCOMPLETE, "a message lacks fragments, and can't be shown")])


def broken(data: bytes, why: str) -> Unit:
    return Unit("data", payload=data, faults=[Fault(FRAMING, why)])


class MinetestLayer(Carrier):
    name = "minetest"
    title = "Minetest"
    runs_on = ("udp",)
    is_game = True
    fields = {"channel": "The channel, from 0 to 2", "reliable": "Whether it is resent until it arrives"}
    rules = (FRAMING, INCOMPLETE)

    def recognise(self, sample: Sample) -> float:
        """The magic number is worth its 32 bits. The ids tell the server from the client."""
        fitting = [
            isinstance(data, int) or (data[:4] == MAGIC and (data[4:6] == SERVER_ID) == (side == "server"))
            for side, data, _ in sample.chunks[:4]
        ]
        return 32.0 * sum(isinstance(chunk.data, bytes) for chunk in sample.chunks) if all(fitting) else -1.0

    def reader(self, link: Link) -> MinetestReader:
        return MinetestReader()


class Init(Message, sender="client"):
    command = Tag(0x02, bits=16)
    serialization = UInt(bits=8)
    compression = UInt(bits=16)
    oldest_protocol = UInt(bits=16)
    newest_protocol = UInt(bits=16)
    name = Text(length=UInt(bits=16))


class Say(Message, sender="client"):
    command = Tag(0x32, bits=16)
    text = Text(length=UInt(bits=16), scale=2, encoding="utf-16-be")


class Chat(Message, sender="server"):
    command = Tag(0x2F, bits=16)
    version = UInt(bits=8)
    style = UInt(bits=8)
    speaker = Text(length=UInt(bits=16), scale=2, encoding="utf-16-be")
    text = Text(length=UInt(bits=16), scale=2, encoding="utf-16-be")
    timestamp = UInt(bits=64)


class ShowFormspec(Message, sender="server"):
    command = Tag(0x44, bits=16)
    formspec = Text(length=UInt(bits=32))
    formname = Text(length=UInt(bits=16))


class Minetest(Protocol):
    """Four of the game's messages, to show a protocol on the carrier. The others show as data."""

    name = "minetest"
    transports = {"minetest": 30000}
    messages = [Init, Say, Chat, ShowFormspec]
    partial = True

    def recognise(self, sample: Sample) -> float:
        """Nothing else travels on this carrier."""
        return 100.0
