"""Which bytes of a message a finding is about, and what they should be."""

from __future__ import annotations

import re
from typing import NamedTuple

from analyzer.output.spans import with_paths
from analyzer.output.tree import shown_bits
from analyzer.sessions.events import Event
from dissectors.toolkit import EncodeError, Finding, Message, Span


class FaultyBytes(NamedTuple):
    corrections: dict[int, str]
    """What each faulty span should be, by its place in the message's spans. The text may be empty."""
    ranges: list[range]
    """The offsets of the faulty bytes."""
    lawful: bytes | None = None
    """The whole message as the spec has it, where that is known."""


def faulty_bytes(event: Event, finding: Finding) -> FaultyBytes:
    if finding.level == "note" and finding.rule.startswith("capture."):
        return FaultyBytes({}, [])
    if (message := event.message) is None:
        return FaultyBytes({}, [range(len(event.raw))] if event.kind == "data" else [])
    lawful = _in_lawful_dialect(event, message, finding)
    if lawful is None and not finding.field:
        return FaultyBytes({}, [])
    spans = message.spans()
    corrections = _differences(message, lawful) if lawful else _named(spans, finding)
    ranges = [_bytes_of(spans[place]) for place in corrections]
    return FaultyBytes(corrections, ranges, lawful.raw if lawful else None)


def _in_lawful_dialect(event: Event, message: Message, finding: Finding) -> Message | None:
    """The message written anew, if the finding is that its dialect is not the spec's."""
    protocol, rule = event.channel.protocol, message.codec.dialect.rule
    if not (protocol and rule and protocol.rule_name(rule) == finding.rule):
        return None
    dialect = next((one for one in protocol.dialects if one.rule is None), None)
    try:
        return message.build(message.fields, dialect) if dialect else None
    except EncodeError:
        return None


def _differences(message: Message, lawful: Message) -> dict[int, str]:
    due: dict[str, list[Span]] = {}
    for span, path, _ in with_paths(lawful.spans()):
        due.setdefault(path, []).append(span)
    corrections = {}
    for place, (span, path, is_leaf) in enumerate(with_paths(message.spans())):
        twin = due[path].pop(0) if due.get(path) else None
        if is_leaf and twin is None:
            corrections[place] = "should not be there"
        elif is_leaf and twin and _bits_of(message, span) != _bits_of(lawful, twin):
            corrections[place] = f"should be {shown_bits(lawful.raw, twin)}"
    return corrections


def _named(spans: list[Span], finding: Finding) -> dict[int, str]:
    """A finding may name a field by its path, or by its own name alone."""
    expected = finding.text.partition("; expected ")[2]
    paths = [path for _, path, _ in with_paths(spans)]
    for names in (paths, [re.sub(r"\[\d+\]", "", path) for path in paths], [span.name for span in spans]):
        if places := [place for place, name in enumerate(names) if name == finding.field]:
            # Of a list's items, only those with a bad value are at fault, if that tells them apart.
            bad = [at for at in places if (field := spans[at].field) and not field.accepts(spans[at].value)]
            return dict.fromkeys(bad or places, f"expected {expected}" if expected else "")
    return {}


def _bytes_of(span: Span) -> range:
    return range(span.start // 8, -(-(span.start + span.bits) // 8))


def _bits_of(message: Message, span: Span) -> tuple[int, int]:
    place = _bytes_of(span)
    number = int.from_bytes(message.raw[place.start : place.stop]) >> -(span.start + span.bits) % 8
    return span.bits, number & (1 << span.bits) - 1
