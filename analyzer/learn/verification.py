"""Trying a draft on the captures: each message must decode, and encode to the same bytes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from analyzer.learn.parts import SampleMessage
from analyzer.learn.traffic import ConnectionChoice, has_payload, is_damaged
from analyzer.sessions.events import Event
from dissectors.toolkit import EncodeError, Message, Protocol

MOST_MISFITS = 4000
MISFITS_OF_A_KIND = 24


@dataclass
class DraftReport:
    name: str
    messages: int = 0
    types: set[str] = field(default_factory=set)
    bytes: int = 0
    decoded_bytes: int = 0
    unknown_bytes: int = 0
    """How many bytes of decoded messages are in a field called `unknown`."""
    undecoded: int = 0
    """How many payloads are no message of the draft's."""
    undetected: int = 0
    """How many payloads were of connections that weren't taken for the draft's."""
    faulty: int = 0
    respelled: int = 0
    """How many messages of text encode to the same values, but in another spelling."""
    unwritable: int = 0
    misfits: list[SampleMessage] = field(default_factory=list)
    _kinds: Counter[object] = field(default_factory=Counter)

    @property
    def decoded_share(self) -> float:
        return self.decoded_bytes / (self.bytes or 1)

    def add(self, events: Iterator[Event], choice: ConnectionChoice) -> None:
        for event in events:
            is_blamed = any(one.level == "error" for one in event.findings)
            # An empty datagram is no message either.
            if not (has_payload(event) or (is_blamed and event.kind == "data")):
                continue
            protocol, message = event.channel.protocol, event.message
            if not (side := choice.side_of(event)) or is_damaged(event):
                continue
            if protocol is None or protocol.name != self.name:
                if event.channel.link.transport == choice.service.top:
                    self.undetected += 1
                    self.bytes += len(event.raw)
                continue
            self.bytes += len(event.raw)
            self.faulty += is_blamed and message is not None
            if message is None:
                self.undecoded += is_blamed or bool(event.raw.strip())
            elif self._fits(message, protocol):
                continue
            kind = side, event.raw[:1], len(event.raw).bit_length(), message and message.type
            if (
                event.raw
                and len(self.misfits) < MOST_MISFITS
                and self._kinds[kind, len(event.raw)] < MISFITS_OF_A_KIND
            ):
                self._kinds[kind, len(event.raw)] += 1
                self.misfits.append(
                    SampleMessage(event.raw, side, -1 - event.channel.link.number, event.time)
                )

    def _fits(self, message: Message, protocol: Protocol) -> bool:
        self.messages += 1
        self.types.add(message.type)
        self.decoded_bytes += len(message.raw)
        self.unknown_bytes += _unknown_bytes(message.fields) if protocol.declared else 0
        if faults := [fault for fault in message.faults if fault.rule.level == "error"]:
            return all(fault.rule.name == "checksum" for fault in faults)
        try:
            if protocol.declared:
                raw = message.codec.encode(message.fields)
            else:
                raw = message.codec.edit(message, message.fields)
            is_same = raw == message.raw
            if not is_same and (message.codec.textual or not protocol.declared):
                is_same = repr(message.codec.reread(raw).fields) == repr(message.fields)
                self.respelled += is_same
        except EncodeError:
            is_same = False
        self.unwritable += not is_same
        return is_same


def _unknown_bytes(fields: dict[str, object]) -> int:
    total = 0
    for name, value in fields.items():
        if isinstance(value, bytes):
            total += len(value) * name.startswith(("unknown", "compressed"))
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            total += sum(map(_unknown_bytes, value))
    return total
