"""The field tree: the selected event's findings, its fields with their bits, and where it travelled."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from rich.style import Style
from textual.binding import Binding
from textual.message import Message as Notification
from textual.strip import Strip

from analyzer.languages.formatting import format_type, format_value
from analyzer.output.describe import describe, describe_actions, describe_changes
from analyzer.output.style import LEVEL_MARKS
from analyzer.output.tree import tree_rows
from analyzer.sessions.events import Event
from analyzer.viewer import palette
from analyzer.viewer.browser import Browser
from analyzer.viewer.panes.pane import Line, Moved, ScrollingPane, paragraph, strip, wrap
from dissectors.toolkit import Message, Path, Span

LONGEST_TEXT = 4000


class TreeEntry(NamedTuple):
    line: Line
    span: Span | None = None
    delivered: bool = False
    """Whether the span lies in the proxy's version of the bytes."""


class FieldTree(ScrollingPane):
    BINDINGS = [Binding("enter", "filter")]

    class FilterWanted(Notification):
        def __init__(self, text: str) -> None:
            super().__init__()
            self.text = text

    def __init__(self, browser: Browser) -> None:
        super().__init__()
        self.browser = browser
        self.event: Event | None = None
        self.entries: list[TreeEntry] = []
        self._cursor: int | None = None
        self._field_name: str | None = None
        """The field that stays selected from one message to the next."""
        self._made_for: tuple[int | None, int] | None = None
        self._reveal = False

    @property
    def current(self) -> TreeEntry | None:
        return None if self._cursor is None else self.entries[self._cursor]

    def sync(self) -> None:
        # Also while out of sight, since the bytes pane reads the entries.
        wanted = (self.browser.selected, self.size.width or 80)
        if wanted != self._made_for:
            self._made_for, self.event = wanted, self.browser.event
            self.entries = list(_entries(self.event, wanted[1] - 1)) if self.event else []
            names = [entry.span.name if entry.span else "" for entry in self.entries]
            self._cursor = names.index(self._field_name) if self._field_name in names else None
            self.top, self._reveal = 0, True
        super().sync()

    def draw(self, width: int, height: int) -> list[Strip]:
        event = self.event
        self.entitle(f"Fields · {event.no} {event.type or event.kind}" if event else "Fields")
        if not event:
            return [strip(line, width) for line in paragraph(self.browser.waiting, width, palette.DIM)]
        reveal, self._reveal = self._cursor if self._reveal else None, False
        return self.window(len(self.entries), width, height, reveal)

    def line(self, index: int, width: int) -> Strip:
        return strip(
            self.entries[index].line, width, self.cursor_ground if index == self._cursor else palette.ROW
        )

    def choose(self, index: int, column: int = 0) -> None:
        if self.entries:
            self._cursor, self._reveal = max(0, min(len(self.entries) - 1, index)), True
            span = self.entries[self._cursor].span
            self._field_name = span.name if span else None
            self.post_message(Moved())

    def choose_byte(self, offset: int) -> None:
        """The field that has this byte. Where several share it, each call takes the next."""
        delivered = bool(self.current and self.current.delivered)
        holders = [
            index
            for index, (_, span, where) in enumerate(self.entries)
            if span and where == delivered and span.start // 8 <= offset < (span.start + span.bits + 7) // 8
        ]
        if holders:
            self.choose(
                holders[(holders.index(self._cursor) + 1) % len(holders)]
                if self._cursor in holders
                else holders[0]
            )

    def on_focus(self) -> None:
        if self._cursor is None:
            self.choose(next((index for index, entry in enumerate(self.entries) if entry.span), 0))

    def action_move(self, lines: int) -> None:
        self.choose((-1 if self._cursor is None else self._cursor) + lines)

    def action_filter(self) -> None:
        """List the messages in which the selected field has this value, or else those of this type."""
        message = self.event and self.event.message
        if not message:
            return
        span, text = self.current and self.current.span, f"type == {format_type(message.type)}"
        if span and (path := _path_of(span, message)):
            name = Path((message.declaration.protocol, *path))
            text += f" && {name} == {format_value(path.values(message.fields)[0], span.field)}"
        self.post_message(self.FilterWanted(text))


def _path_of(span: Span, message: Message) -> Path | None:
    """The path to the one plain value that a span shows, if it shows one."""
    names: list[str] = []
    for one in message.spans():
        names[one.depth :] = [one.name]
        if (one.name, one.start, one.depth) == (span.name, span.start, span.depth):
            break
    steps: list[str | int] = []
    for outer, name in pairwise(["", *names]):
        # An item's span has its list's name and its index, as in `players[1]`.
        key, index = item.groups() if (item := re.fullmatch(r"(.+)\[(\d{1,9})\]", name)) else (name, "")
        steps += [name] if not index else [int(index)] if key == outer else [key, int(index)]
    path = Path(steps)
    found = path.values(message.fields)
    return path if len(found) == 1 and type(found[0]) in (int, float, str, bytes, bool) else None


def _entries(event: Event, width: int) -> Iterator[TreeEntry]:
    for finding in event.findings:
        blamed = "" if finding.rule.startswith("capture.") else f" by the {finding.peer}"
        text = f"{finding.level}{blamed}: {finding.text} [{finding.rule}]"
        yield from _paragraph(LEVEL_MARKS[finding.level], text, palette.LEVELS[finding.level], width)
    for rule, side, text, reason in event.lapses:
        said = f"not held against the {side}, as {reason}: {text} [{rule}]"
        yield from _paragraph(LEVEL_MARKS["note"], said, palette.DIM, width)
    if proxy := event.proxy:
        words = [
            ", ".join(describe_actions(proxy)),
            *describe_changes(event, proxy),
            *(f"({n})" for n in proxy.notes),
        ]
        yield from _paragraph("↳", " ".join(words), palette.PROXY, width)
        for rule in proxy.rules:
            yield from _paragraph(" ", f"by the rule: {rule}", palette.DIM, width)
    if event.message:
        yield from _fields(event.message, event, width, delivered=False)
    else:
        title, words = describe(event)
        yield from _paragraph(" ", " ".join([title, *words]), palette.PLAIN, width)
    if proxy and proxy.raw and proxy.raw != event.raw:
        whole = Span("as delivered", 0, 8 * len(proxy.raw), None)
        yield TreeEntry(
            [(f"↳ as delivered: {proxy.message.type if proxy.message else 'bytes'}", palette.PROXY)],
            whole,
            True,
        )
        if proxy.message:
            yield from _fields(proxy.message, event, width, delivered=True)
    yield from _paragraph(" ", _journey(event), palette.DIM, width)


def _paragraph(mark: str, text: str, style: Style, width: int) -> Iterator[TreeEntry]:
    for index, line in enumerate(wrap(text[:LONGEST_TEXT], width - 2)):
        yield TreeEntry([(f"{' ' if index else mark} {line}", style)])


def _fields(message: Message, event: Event, width: int, *, delivered: bool) -> Iterator[TreeEntry]:
    rows = tree_rows(message)
    column = min(max(1, width // 2 - 3), max((len(row.bits) for row in rows), default=0))
    faulty = {} if delivered else {one.field: palette.LEVELS[one.level] for one in event.findings}
    for row in rows:
        span = row.span
        name, colon, value = row.text.partition(": ")
        hidden = span.field is None or not span.field.visible
        changed = delivered and span.name in event.fields and event.fields[span.name] != span.value
        style = faulty.get(span.name) or (
            palette.PROXY if changed else palette.DIM if hidden else palette.STRONG
        )
        bits = row.bits if len(row.bits) <= column else row.bits[: column - 1] + "…"
        line = [
            (f"  {bits:{column}}  {'  ' * span.depth}", palette.DIM),
            (name + colon, palette.DIM if hidden else palette.PLAIN),
            (value, style),
        ]
        yield TreeEntry([*line, (f"  {row.note}", palette.DIM)] if row.note else line, span, delivered)


def _journey(event: Event) -> str:
    channel, peer = event.channel, event.peer
    protocol = channel.protocol.name if channel.protocol else "undecoded"
    number, reliable = event.delivery
    # A scheme such as `wss` names the bottom carrier too.
    upper = channel.layers[channel.over not in (None, "tls") :]
    ways = [" on ".join([*reversed(upper), channel.over or channel.transport])]
    ways += [f"channel {number}"] * (number is not None)
    ways += ["reliable" if reliable else "unreliable"] * (reliable is not None)
    return (
        f"{protocol}{f' ({event.dialect})' if event.dialect else ''} on {', '.join(ways)}, "
        f"from the {peer.side}{f' ({event.role})' if event.role not in (None, peer.side) else ''}, "
        f"{peer.endpoint} → {peer.other.endpoint}, conn {channel.link.number}, frame {event.frame}"
    )
