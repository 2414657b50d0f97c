"""Both directions of one Engine.IO session, on whichever connections they travel.

A Socket.IO message and its binary attachments are separate packets, which may even come in separate
requests. They make one unit, because a peer ends the session if it gets one without the others. Its
payload has them as polling would:

    51-["skin",{"_placeholder":true,"num":0}] 0x1e bAQID
"""

from __future__ import annotations

import binascii
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from dissectors.carriers.engineio import rules
from dissectors.carriers.engineio.rules import MAX_ATTACHMENTS, MAX_MESSAGE_BYTES, MAX_PACKETS
from dissectors.toolkit import Fault
from dissectors.toolkit.carrying.carrier import CarrierReader, Payload, Unit, data_unit
from dissectors.toolkit.fields.base import brief

SEPARATOR = b"\x1e"
ATTACHMENT = SEPARATOR + b"b"
CONTROLS = {b"0": "OPEN", b"1": "CLOSE", b"2": "PING", b"3": "PONG", b"5": "UPGRADE", b"6": "NOOP"}
WITH_ATTACHMENTS = re.compile(rb"[56]([1-9]\d{0,8})-[/\d\[]")
TEXT = Unit("message", "text")
BINARY = Unit("message", "binary")
_LONGEST_OPEN = 4096


@dataclass(slots=True)
class _Gathering:
    """A message whose attachments are still coming."""

    missing: int
    parts: list[bytes]
    packets: list[Payload] = field(default_factory=list)
    size: int = 0


class EngineIoReader(CarrierReader):
    """The `detail` of each unit is its packets, as they came."""

    def __init__(self) -> None:
        self._has_upgraded = False
        self._gathering: list[_Gathering | None] = [None, None]

    def feed(self, end: int, data: bytes, now: float) -> Iterator[Unit]:
        below = self.below or TEXT
        if "method" not in below.fields:
            if data == b"5" and not end:
                self.is_polled, self._has_upgraded = False, True
            yield from self._read(end, Payload.of(data, below))
            return
        # The server's last response may come after the upgrade, and doesn't undo it.
        self.is_polled = not self._has_upgraded
        if (status := below.fields.get("status", 200)) != 200:
            fields = {"status": status, "reason": data[:200].decode(errors="replace")}
            yield Unit("control", "REFUSE", data, data, fields=fields, handshake=True)
        elif has_packets(below):
            if data.count(SEPARATOR) >= MAX_PACKETS:
                fault = Fault(rules.LIMIT, f"a body holds over {MAX_PACKETS:,} packets")
                yield _as_data([Payload.of(data, TEXT)], fault)
                return
            for packet in data.split(SEPARATOR) if data else ():
                yield from self._read(end, Payload.of(packet, TEXT))

    def gap(self, end: int, length: int) -> list[Unit]:
        return self._give_up(end, Fault(rules.INCOMPLETE, "the capture lacks this message's attachments"))

    def finish(self, end: int, *, closed: bool = False) -> list[Unit]:
        return self._give_up(
            end, Fault(rules.INCOMPLETE, "the session ends before this message's attachments")
        )

    def pending(self, end: int) -> int:
        return gathering.size if (gathering := self._gathering[end]) else 0

    def _read(self, end: int, packet: Payload) -> Iterator[Unit]:
        kind, body = packet[:1], packet[1:]
        if packet.like.type == "binary":
            yield from self._read_binary(end, packet, bytes(packet))
        elif kind == b"4":
            if gathering := self._gathering[end]:
                text = f"another message came while {gathering.missing} of this one's attachments were due"
                yield from self._give_up(end, Fault(rules.ATTACHMENTS, text))
            if not (announced := WITH_ATTACHMENTS.match(body)):
                yield Unit("message", "text", body, packet, detail=[packet])
            elif (count := int(announced[1])) > MAX_ATTACHMENTS:
                yield _as_data([packet], Fault(rules.LIMIT, f"a message announces {count:,} attachments"))
            else:
                self._gathering[end] = _Gathering(count, [body], [packet], len(body))
        elif kind == b"b":
            try:
                content = binascii.a2b_base64(body, strict_mode=True)
            except binascii.Error:
                yield from self._give_up(end, Fault(rules.INCOMPLETE, "an attachment of this is unreadable"))
                yield _as_data([packet], Fault(rules.PACKET, f"{brief(body)} isn't base64"))
            else:
                yield from self._read_binary(end, packet, content)
        elif kind in CONTROLS:
            yield self._control(end, CONTROLS[kind], packet)
        else:
            text = f"a packet begins with {brief(kind)}" if kind else "a packet is empty"
            yield _as_data([packet], Fault(rules.PACKET, f"{text}, expected a type from 0 to 6"))

    def _read_binary(self, end: int, packet: Payload, content: bytes) -> Iterator[Unit]:
        gathering = self._gathering[end]
        if gathering is None:
            yield Unit("message", "binary", content, packet, detail=[packet])
            return
        gathering.packets.append(packet)
        gathering.size += len(content)
        gathering.missing -= 1
        if gathering.size > MAX_MESSAGE_BYTES:
            text = f"a message and its attachments are over {MAX_MESSAGE_BYTES:,} bytes long"
            yield from self._give_up(end, Fault(rules.LIMIT, text))
            return
        gathering.parts.append(binascii.b2a_base64(content, newline=False))
        if not gathering.missing:
            self._gathering[end] = None
            yield Unit("message", "text", ATTACHMENT.join(gathering.parts), packet, detail=gathering.packets)

    def _control(self, end: int, type: str, packet: Payload) -> Unit:
        body = packet[1:]
        is_heartbeat = type in ("PING", "PONG") and body != b"probe"
        unit = Unit("control", type, body, packet, detail=[packet], closing=type == "CLOSE")
        unit.routine, unit.handshake = (
            type not in ("OPEN", "CLOSE", "UPGRADE"),
            not (is_heartbeat or unit.closing),
        )
        if type != "OPEN":
            unit.fields = {"data": body.decode(errors="replace")} if body else {}
        elif end and (fields := _settings(body)):
            unit.fields = fields
        elif len(body) <= _LONGEST_OPEN:
            text = (
                f"OPEN holds {brief(body)}, expected a JSON object with a sid"
                if end
                else "a client sends OPEN"
            )
            unit.faults = [Fault(rules.HANDSHAKE, text)]
        return unit

    def _give_up(self, end: int, fault: Fault) -> list[Unit]:
        gathering, self._gathering[end] = self._gathering[end], None
        return [_as_data(gathering.packets, fault)] if gathering else []


def has_packets(unit: Unit) -> bool:
    """Whether an HTTP unit's body is packets: that of a POST, or of the answer to a GET."""
    fields = unit.fields
    return (fields["method"], fields.get("status")) in (("POST", None), ("GET", 200))


def _as_data(packets: list[Payload], fault: Fault) -> Unit:
    unit = data_unit(SEPARATOR.join(packets), [fault])
    unit.detail = packets
    return unit


def _settings(body: bytes) -> dict[str, Any] | None:
    try:
        settings = json.loads(body[:_LONGEST_OPEN], parse_constant=str)
    except (ValueError, RecursionError):
        return None
    if not (isinstance(settings, dict) and isinstance(settings.get("sid"), str)):
        return None
    fields = {key: value for key, value in settings.items() if type(value) in (str, int)}
    if isinstance(upgrades := settings.get("upgrades"), list):
        fields["upgrades"] = [name for name in upgrades if isinstance(name, str)]
    return fields
