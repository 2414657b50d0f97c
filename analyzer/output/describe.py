"""An event in words, safe to print anywhere."""

from __future__ import annotations

from analyzer.languages.formatting import format_fields, format_type, format_value
from analyzer.languages.json_form import differences
from analyzer.languages.quoting import quoted, visible
from analyzer.sessions.events import Event, Interference
from dissectors.toolkit import Message, count_bytes
from dissectors.toolkit.common_rules import STALLED

SHOWN_BYTES = 64


def describe(event: Event, short: bool = False) -> tuple[str, list[str]]:
    """A title, which for a message is its type, and the words that follow it. `short` rounds floats."""
    if event.message is not None:
        return describe_message(event.message, short)
    details = event.details or {}
    if event.kind == "open":
        channel = event.channel
        name = channel.protocol.name if channel.protocol else "undecoded"
        words = [name, channel.over or channel.transport, event.peer.endpoint, "→", event.peer.other.endpoint]
        joined_midway = channel.transport == "tcp" and not channel.link.from_start
        return "open", [*words, "(start not captured)"] if joined_midway else words
    if event.kind == "control":
        return str(event.type).lower(), format_fields(event.fields, {}) or describe_bytes(event.raw)
    if event.kind == "gap":
        return "gap", [f"{count_bytes(details['length'])} not captured"]
    if event.kind == "close" and event.channel.transport == "udp":
        return "close", []
    if event.kind == "close":
        return "close", ["(RST)" if details["how"] == "reset" else "(FIN)"]
    if event.kind == "skipped":
        return "skipped", [f"{details['count']:,} events, as the output couldn't keep up"]
    if not event.raw and any(rule == STALLED.name for rule, *_ in (*event.findings, *event.lapses)):
        return "silence", []
    return "data", describe_bytes(event.raw)


def describe_message(message: Message, short: bool = False) -> tuple[str, list[str]]:
    words = format_fields(message.shown_fields(), message.declaration.visible, short=short)
    if remark := message.remark():
        words.append(f"# {visible(remark)}")
    return format_type(message.type), words


def describe_bytes(data: bytes) -> list[str]:
    """The length and the first bytes in hex, and as text too where they are that."""
    if not data:
        return []
    shown, more = data[:SHOWN_BYTES], "..." if len(data) > SHOWN_BYTES else ""
    words = [f"{count_bytes(len(data))}:", f"hex:{shown.hex()}{more}"]
    text = shown.decode(errors="replace")
    if len(text) > 1 and 4 * sum(one.isprintable() and one != "\ufffd" for one in text) >= 3 * len(text):
        words.append(quoted(text) + more)
    return words


def describe_changes(event: Event, proxy: Interference) -> list[str]:
    """Describe an edit as before → after, field by field if the message keeps its type."""
    if proxy.raw is None:
        return ["→", "nothing"] if "drop" in proxy.actions else []
    if proxy.raw == event.raw:
        return []
    if proxy.message is None:
        return ["→", *describe_bytes(proxy.raw)]
    if (
        event.message is None
        or event.message.type != proxy.message.type
        or event.message.fields.keys() != proxy.message.fields.keys()
    ):
        title, after = describe_message(proxy.message)
        return ["→", title, *after]
    changed, declared = [], event.message.declaration.visible
    for path, old, new in differences(event.message.fields, proxy.message.fields):
        field = declared.get(str(path[0])) if len(path) == 1 else None
        field = field or event.message.field_at(path)
        changed.append(f"{visible(str(path))}={format_value(old, field)} → {format_value(new, field)}")
    return changed or ["→", *describe_bytes(proxy.raw)]


def describe_actions(proxy: Interference) -> list[str]:
    return ["released"] if proxy.is_release else proxy.actions


def one_line(event: Event) -> str:
    title, words = describe(event)
    return " ".join([title, *words])
