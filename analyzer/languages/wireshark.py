"""Wireshark's names: those that mean here what they mean there, and advice for the rest."""

from __future__ import annotations

import re
from collections.abc import Iterator

from analyzer.capture.packets import Packet
from analyzer.languages.terms import Getter, Term
from analyzer.sessions.events import Event
from analyzer.transport.fragments import Defragmenter
from analyzer.transport.headers import Ignored
from analyzer.transport.ip import find_segment

_ADVICE = {
    r"port|host|net": "This is a display filter: write tcp.port == 5432 or ip.addr == 10.0.0.1.",
    r"data\.len|ip\.len|ipv6\.plen|\w+\.payload_length": "A message's size is length.",
    r"data(\.data|\.text)?|\w+\.payload(\.\w+)?|tcp\.segment_data": "A message's bytes are raw.",
    r"ipv6\.(src|dst|addr)|ip\.(src_|dst_)?host": "ip.src, ip.dst and ip.addr take IPv6 addresses too.",
    r"tcp\.flags(\.\w+)?": "Write kind == open or kind == close.",
    r"tcp\.time_relative|udp\.time_relative": "Seconds since the connection began are conn.time.",
    r"frame\.time(_\w+)?": "The times are frame.time_relative, conn.time and time.",
    r"tcp\.analysis(\.\w+)*": "Lost bytes are kind == gap, and `netcord stats` counts resent ones.",
    r"_ws\.(expert|malformed)(\.\w+)*": "Write finding, finding.level or finding.rule.",
    r"(eth|ip|tcp|udp)\.(addr|src|dst|ttl|id|seq|ack|checksum|window\w*)": (
        "Filters see messages, and of the headers only ip.addr, tcp.port and udp.port."
    ),
}


def advice(name: str) -> str:
    """What to write in place of one of Wireshark's names, as a sentence with its leading space."""
    return next((f" {text}" for pattern, text in _ADVICE.items() if re.fullmatch(pattern, name)), "")


def is_reserved(name: str) -> bool:
    """Whether it is among the names of packets and findings, and so is no game's field."""
    return bool(re.match(r"(?i)(tcp|udp|ip|ipv6|eth|_ws|finding)\.|frame\.(time|cap_|protocols)", name))


def _packet(event: Event) -> Packet | None:
    return event.channel.packets.get(event.frame) if event.channel.packets else None


def _payload(event: Event, transport: str) -> tuple[bytes, int] | None:
    """The packet's captured payload, and the length that it had on the wire."""
    if event.channel.transport != transport or not (packet := _packet(event)):
        return None
    try:
        segment = find_segment([(event.frame, packet)], Defragmenter(lambda packets, reason: None))
    except Ignored:
        return None
    # A fragment alone has no transport header, but the datagram that it completed is the event's.
    payload, missing = segment[-2:] if segment else (event.raw, 0)
    return payload, len(payload) + missing


def _payload_bytes(transport: str) -> Getter:
    return lambda event: (found := _payload(event, transport)) and (found[0] or None)


def _payload_length(transport: str, header: int) -> Getter:
    return lambda event: (found := _payload(event, transport)) and found[1] + header


def _stream(transport: str) -> Getter:
    return lambda event: event.channel.stream if event.channel.transport == transport else None


FRAME_BYTES = Term(lambda event: (packet := _packet(event)) and packet[2], "bytes", instead="raw")
"""`frame` before `contains`, `matches` or a slice. Elsewhere it is the packet's number."""


def terms() -> Iterator[tuple[str, Term, str]]:
    yield "frame.number", Term(lambda e: e.frame, "number"), "The same as `frame`"
    yield "frame.time_epoch", Term(lambda e: e.time, "number"), "The same as `time`"
    relative = Term(lambda e: round(e.time - e.channel.epoch, 6), "number")
    yield "frame.time_relative", relative, "Seconds since the first packet"
    length = Term(lambda e: (packet := _packet(e)) and packet[3], "number", instead="length")
    yield "frame.len", length, "The size of the packet that completed it, with all headers"
    for transport, name, header, note in (
        ("tcp", "len", 0, ""),
        ("udp", "length", 8, ", plus UDP's 8 bytes"),
    ):
        stream = Term(_stream(transport), "number")
        yield f"{transport}.stream", stream, f"The connection's number, counting {transport.upper()} alone"
        payload = Term(_payload_bytes(transport), "bytes", instead="raw")
        yield f"{transport}.payload", payload, "That packet's payload, which may hold other messages too"
        length = Term(_payload_length(transport, header), "number", instead="length")
        yield f"{transport}.{name}", length, f"The size of that payload{note}"
