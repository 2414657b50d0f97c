"""Events as JSON records, one a line."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from analyzer.languages.json_form import plain as plain
from analyzer.languages.quoting import visible_lines
from analyzer.output.spans import leaves
from analyzer.sessions.events import Event, Interference
from dissectors.toolkit import Finding


def record(event: Event) -> dict[str, Any]:
    """An event as plain JSON data."""
    return plain(_record(event))  # type: ignore[no-any-return]


def spanned_record(event: Event) -> dict[str, Any]:
    """A record that also says where each leaf of its message lies, as `-V` asks."""
    result = record(event)
    if event.message is not None:
        spans = leaves(event.message)
        result["spans"] = plain([{"name": span.name, "bit": span.start, "bits": span.bits} for span in spans])
    return result


def _record(event: Event) -> dict[str, Any]:
    channel, peer, message = event.channel, event.peer, event.message
    game = channel.game
    result: dict[str, Any] = {
        "kind": event.kind,
        "no": event.no,
        "time": event.time,
        "frame": event.frame,
        "conn": channel.link.number,
        "session": game.session.number if game else None,
        "protocol": channel.protocol.name if channel.protocol else None,
        "transport": channel.transport,
        "src": peer.endpoint,
        "dst": peer.other.endpoint,
        "from": peer.side,
    }
    if channel.over:
        result["over"] = channel.over
    if channel.layers:
        result["layers"] = channel.layers
        number, reliable = event.delivery
        if number is not None:
            result["channel"] = number
        if reliable is not None:
            result["reliable"] = reliable
    if event.role:
        result["role"] = event.role
    if message is not None:
        if dialect := message.codec.dialect.name:
            result["dialect"] = dialect
        result["type"] = message.type
        result["fields"] = message.fields
        result["raw"] = event.raw.hex()
    else:
        result.update(event.details or ())
        if event.kind in ("data", "control"):
            result["raw"] = event.raw.hex()
    result["findings"] = [finding_record(finding) for finding in event.findings] if event.findings else ()
    if event.lapses:
        result["lapses"] = [lapse._asdict() for lapse in event.lapses]
    if event.proxy:
        result["proxy"] = _interference(event.proxy)
    return result


def finding_record(finding: Finding) -> dict[str, Any]:
    result = {"rule": finding.rule, "level": finding.level, "peer": finding.peer, "text": finding.text}
    return {**result, "field": finding.field} if finding.field else result


def _interference(proxy: Interference) -> dict[str, Any]:
    result: dict[str, Any] = {"actions": proxy.actions, "rules": proxy.rules, "raw": (proxy.raw or b"").hex()}
    if proxy.message is not None:
        result["fields"] = proxy.message.fields
    if proxy.notes:
        result["notes"] = proxy.notes
    return result


def json_lines(events: Iterable[Event]) -> bytes:
    return dump_lines(_passing_records(events))


def _passing_records(events: Iterable[Event]) -> Iterator[dict[str, Any]]:
    """Each is valid only until the next: like events from one peer refill a single record."""
    forms: dict[tuple[object, ...], dict[str, Any]] = {}
    for event in events:
        message, unit = event.message, event.unit
        if event.findings or event.proxy or event.lapses:
            yield _record(event)
            continue
        delivery = unit and (event.delivery if unit.below else (unit.channel, unit.reliable))
        likeness: tuple[object, ...]
        if message is not None:
            likeness = event.peer, event.role, delivery, event.channel, message.codec, message.type
        elif event.kind in ("data", "control"):
            likeness = event.peer, event.role, delivery, event.channel, event.kind, *(event.details or ())
        else:
            yield _record(event)
            continue
        if (form := forms.get(likeness)) is None:
            yield forms.setdefault(likeness, _record(event))
            continue
        form["no"] = event.no
        form["time"] = event.time
        form["frame"] = event.frame
        if message is not None:
            form["fields"] = message.fields
        elif event.details:
            form.update(event.details)
        form["raw"] = event.raw.hex()
        yield form


def dump_lines(records: Iterable[dict[str, Any]]) -> bytes:
    # orjson's results each keep a buffer of some KiB, so they are copied out and not collected.
    lines = bytearray()
    dumps, newline = orjson.dumps, orjson.OPT_APPEND_NEWLINE
    for one in records:
        # Nearly every record is JSON as it is. orjson refuses the others, or writes their NaN as null.
        try:
            line = dumps(one, None, newline)
        except TypeError:
            line = b"null"
        lines += line if line.rfind(b"null") < 0 else dumps(plain(one), None, newline)
    data = bytes(lines)
    return data if data.isascii() and b"\x7f" not in data else visible_lines(data.decode()).encode()
