"""Datagrams that have a header of their own, and then any number of messages with a length each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from analyzer.learn.binary import Envelope, draft_binary, header_parts
from analyzer.learn.framing import FORMS, LengthRule, Lengths
from analyzer.learn.parts import Call, Class, DraftField, DraftProtocol, Name, SampleMessage
from analyzer.learn.wrapping import FoundChecksum, find_checksum
from dissectors.toolkit import SIDES

LONGEST_HEADER = 24
FARTHEST_LENGTH = 4


class Bundling(NamedTuple):
    header: int
    rules: list[LengthRule]
    checksum: FoundChecksum | None
    """One that ends the datagram."""

    def cut(self, raw: bytes) -> list[bytes] | None:
        """The messages, if they fill the datagram exactly."""
        body = raw[: len(raw) - self.checksum.form.width] if self.checksum else raw
        messages, at = [], self.header
        while at < len(body):
            stop = self.rules[0].stop(body, at)
            if stop is None or not self.rules[0].without_length(body[at:stop]):
                return None
            messages.append(body[at:stop])
            at = stop
        return messages if at == len(body) else None


def find_bundling(datagrams: Sequence[SampleMessage]) -> Bundling | None:
    sizes = list({len(one.raw): one.raw for one in datagrams}.values())
    tried = sizes[:: len(sizes) // 40 + 1] + [one.raw for one in datagrams[:: len(datagrams) // 100 + 1]]
    if len(sizes) < 4:
        return None
    checksum = find_checksum(tried)
    checksum = checksum if checksum and checksum.offset is None else None
    rules = [
        LengthRule(offset, form, plus)
        for offset in range(FARTHEST_LENGTH + 1)
        for form in FORMS
        for plus in dict.fromkeys([0, offset + form.width, -1, -2])
    ]
    found: list[tuple[int, Bundling, list[bytes]]] = []
    for header in range(1, min(LONGEST_HEADER, *map(len, sizes)) + 1):
        for rule in rules:
            bundling = Bundling(header, [rule], checksum)
            if all(bundling.cut(raw) is not None for raw in tried):
                cuts = [bundling.cut(raw) or [] for raw in tried]
                messages = [raw for cut in cuts for raw in cut]
                if sum(len(cut) > 1 for cut in cuts) >= 4 and len(set(map(len, messages))) > 2:
                    found.append((rule.offset, bundling, messages))
    if not found:
        return None
    # Zeros at the end of a header would read as one more message.
    _, best, messages = min(found, key=lambda one: (len(one[2]), one[0]))
    return best._replace(rules=[one.rules[0] for _, one, same in found if same == messages])


def draft_bundles(
    datagrams: Sequence[SampleMessage], bundling: Bundling, envelope: Envelope
) -> DraftProtocol:
    """Each type becomes a group, and each side's datagram a list of the groups that it sends."""
    datagrams = sorted(datagrams, key=lambda one: (one.connection, one.side))
    inner = [one._replace(raw=raw) for one in datagrams for raw in bundling.cut(one.raw) or ()]
    draft = draft_binary(inner, replace(envelope, lengths=Lengths(bundling.rules, (0, 0), inner, True)))
    order = draft.settings["order"]
    header = header_parts(
        [one for one in datagrams if len(one.raw) >= bundling.header], (), None, bundling.header, order
    )
    if bundling.checksum:
        header.append(DraftField("checksum", bundling.checksum.call(order), exact=True))
    outer = [Class("Datagram", "Message", header, "What every datagram has.")]
    for side in (side for side in SIDES if any(one.side == side for one in datagrams)):
        sent = [
            Name(one.name)
            for one in draft.classes
            if one.is_message and one.options.get("sender", side) == side
        ]
        parts = [DraftField("messages", Call("List", Call("OneOf", *sent)), exact=True)] if sent else []
        doc = f"What the {side} sends."
        outer.append(
            Class(f"{side.title()}Datagram", "Datagram", parts, doc, {"sender": side}, is_message=True)
        )
    groups = [
        replace(one, base="Group" if one.base == "Message" else one.base, options={}, is_message=False)
        for one in draft.classes
    ]
    found = f"a header of {bundling.header} bytes, and then messages with {bundling.rules[0].describe()}"
    return DraftProtocol([*groups, *outer], draft.settings, [found, *draft.findings])
