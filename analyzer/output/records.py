"""Events as JSON records, one a line."""

from __future__ import annotations

from binascii import hexlify
from collections.abc import Iterable, Sequence
from typing import Any

import orjson

from analyzer.languages.json_form import plain as plain
from analyzer.languages.quoting import visible_lines
from analyzer.output.spans import leaves
from analyzer.sessions.events import Event, Interference
from dissectors.toolkit import Finding

_NUMBER, _JSON, _TEXT = map(orjson.Fragment, (b"\0d", b"\0b", b'"\0b"'))
_BLANKS = {"no": _NUMBER, "time": _JSON, "frame": _NUMBER, "raw": _TEXT}
"""What like events differ in, besides their fields. JSON has no NUL, so that can stand in for `%`."""
_U = ord("u")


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


def json_lines(events: Sequence[Event]) -> bytes:
    """Like events from one peer share a template, so that only what differs is turned into JSON."""
    lines: list[bytes | bytearray] = []
    templates: dict[tuple[object, ...], bytes] = {}
    dumps = orjson.dumps
    # One call for all the times takes half as long as one for each.
    times = dumps([event.time for event in events])[1:-1].split(b",")
    for event, time in zip(events, times, strict=False):
        message, unit = event.message, event.unit
        if unit is None:
            delivery = None
        else:
            delivery = (unit.channel, unit.reliable) if unit.below is None else event.delivery
        likeness: tuple[object, ...]
        if event.findings or event.proxy is not None or event.lapses:
            lines.append(_general_line(event))
            continue
        if message is not None:
            fields = message.fields
            likeness = event.peer, event.role, delivery, event.channel, message.codec, message.type
        elif event.kind == "data" and not event.details:
            fields = None
            likeness = event.peer, event.role, delivery, event.channel
        elif event.kind == "control" and (details := event.details) and tuple(details) == ("type", "fields"):
            fields = details["fields"]
            likeness = event.peer, event.role, delivery, event.channel, details["type"]
        else:
            lines.append(_general_line(event))
            continue
        try:
            template = templates.get(likeness) or templates.setdefault(likeness, _template(event))
            if fields is None:
                lines.append(template % (event.no, time, event.frame, hexlify(event.raw)))
                continue
            content = dumps(fields)
        except TypeError:
            lines.append(_general_line(event))
            continue
        # orjson writes NaN as null. One letter is far quicker to rule out than four.
        if _U in content and b"null" in content:
            content = dumps(plain(fields))
        lines.append(template % (event.no, time, event.frame, content, hexlify(event.raw)))
    return _visible(b"".join(lines))


def _general_line(event: Event) -> bytearray:
    """A copy, for the reason that `dump_lines` gives."""
    return bytearray(_line(_record(event)))


def _template(event: Event) -> bytes:
    form = _record(event)
    form.update(_BLANKS)
    if "fields" in form:
        form["fields"] = _JSON
    return orjson.dumps(form, None, orjson.OPT_APPEND_NEWLINE).replace(b"%", b"%%").replace(b"\0", b"%")


def dump_lines(records: Iterable[dict[str, Any]]) -> bytes:
    # orjson's results each keep a buffer of some KiB, so they are copied out and not collected.
    lines = bytearray()
    for one in records:
        lines += _line(one)
    return _visible(bytes(lines))


def _line(record: dict[str, Any]) -> bytes:
    # Nearly every record is JSON as it is. orjson refuses the others, or writes their NaN as null.
    try:
        line = orjson.dumps(record, None, orjson.OPT_APPEND_NEWLINE)
    except TypeError:
        line = b"null"
    return line if line.rfind(b"null") < 0 else orjson.dumps(plain(record), None, orjson.OPT_APPEND_NEWLINE)


def _visible(data: bytes) -> bytes:
    return data if data.isascii() and b"\x7f" not in data else visible_lines(data.decode()).encode()
