"""The timeline: one event a line, with what there is to say about it underneath."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator

from analyzer.languages.quoting import visible
from analyzer.output.describe import describe, describe_changes, describe_message
from analyzer.output.style import BOLD, DIM, LEVEL_COLOURS, LEVEL_MARKS, MAGENTA, YELLOW, Style, cells
from analyzer.output.tree import hex_dump, tree_rows
from analyzer.sessions.events import Event, Interference
from dissectors.toolkit import SIDES, Finding, Message, Side

UNDER = " " * 14
"""What belongs to an event starts under its sender."""
CONTINUED = " " * 24
_ARROWS = {"client": "→", "server": "←"}
_SIDE_COLOURS = {"client": "36", "server": "32"}
_TYPE_COLOURS = ("1;34", "1;36", "1;32", "1;35", "1;33", "1;94", "1;96", "1;92", "1;95", "1;93")


class Timeline:
    """Times count from `start`, which is the first event's unless it is set before."""

    def __init__(self, style: Style, *, verbose: bool = False, hex: bool = False) -> None:
        self.style = style
        self.verbose = verbose
        self.hex = hex
        self.start: float | None = None

    def render(self, events: Iterable[Event]) -> list[str]:
        lines: list[str] = []
        detailed = self.verbose or self.hex
        is_plain = self.style.width is None and not self.style.colour
        for event in events:
            message, peer, start = event.message, event.peer, self.start
            if is_plain and message is not None and start is not None and not event.proxy:
                # Nearly every line in a pipe, so it skips the steps that only a terminal needs.
                number, who = _sender(peer.link.number, peer.side, event.role)
                title, words = describe_message(message)
                lines.append(" ".join([f"{event.time - start:8.3f}{number}", who, title, *words]))
            else:
                lines += self.headline(event)
            if event.findings or event.proxy or event.lapses or detailed:
                lines += self.underneath(event)
        return lines

    def clock(self, time: float) -> str:
        if self.start is None:
            self.start = time
        return f"{time - self.start:8.3f}"

    def headline(self, event: Event) -> list[str]:
        style, side = self.style, event.peer.side
        injected = event.injected
        number, who = _sender(event.channel.link.number, side, "proxy" if injected else event.role)
        where = self.clock(event.time) + number
        title, words = describe(event)
        if style.width is None and not style.colour:
            return [" ".join([where, who, title, *words])]
        if (
            style.width
            and len(where) + len(who) + len(title) + sum(map(len, words)) + len(words) + 2 > style.width
        ):
            title, words = describe(event, short=not self.verbose)
        who = style.paint(who, MAGENTA if injected else _SIDE_COLOURS[side])
        return self.flow(
            f"{style.paint(where, DIM)} {who} {style.paint(title, _colour(event))}", words, CONTINUED
        )

    def flow(self, first: str, words: list[str], indent: str) -> list[str]:
        """Words after `first`, on as many lines as they need."""
        style = self.style
        if style.width is None and not style.colour:
            return [" ".join([first, *words])]
        width = style.width or 1 << 30
        lines, used = [first], cells(first)
        for word in words:
            for part in _cut(word, width - len(indent)):
                size = cells(part)
                if used + 1 + size > width:
                    lines.append(indent[:-1])
                    used = len(indent) - 1
                name, equals, value = part.partition("=")
                if word.startswith("#"):
                    lines[-1] += f" {style.paint(part, DIM)}"
                else:
                    lines[-1] += (
                        f" {style.paint(name + equals, DIM)}{value}"
                        if name.isidentifier() and equals
                        else f" {part}"
                    )
                used += 1 + size
        return lines

    def underneath(self, event: Event, indent: str = UNDER) -> Iterator[str]:
        if event.proxy:
            yield from self._interference(event, event.proxy, indent)
        for finding in event.findings:
            yield from self._finding(finding, event.channel.link.peer(finding.peer).role, indent)
        for rule, side, text, reason in event.lapses:
            said = visible(f"· not held against the {side}, as {reason}: {text} [{rule}]")
            yield from self.style.paragraph(said, indent, indent + "  ", DIM)
        yield from self.anatomy(event, indent)

    def anatomy(self, event: Event, indent: str = UNDER) -> Iterator[str]:
        """What `-V` and `-x` add."""
        if self.verbose and event.message is not None:
            yield from self._tree(event.message, indent[:4])
        if self.hex:
            row = 16 if (self.style.width or 80) >= 75 else 8
            yield from (indent[:4] + self.style.paint(line, DIM) for line in hex_dump(event.raw, row))

    def _finding(self, finding: Finding, role: str | None, indent: str) -> list[str]:
        # A game's server may be the one that began a flow, and so be that flow's client.
        who = role if role in SIDES else finding.peer
        says_who = finding.rule.startswith("capture.") or finding.text.startswith(f"the {who} ")
        blamed = "" if says_who else f" {'on' if finding.level == 'note' else 'by'} the {who}"
        text = (
            f"{LEVEL_MARKS[finding.level]} {finding.level}{blamed}: {visible(finding.text)} [{finding.rule}]"
        )
        return self.style.paragraph(text, indent, indent + "  ", LEVEL_COLOURS[finding.level])

    def _interference(self, event: Event, proxy: Interference, indent: str) -> list[str]:
        # What else was done to a dropped message no longer matters.
        actions, notes = (["drop"], []) if "drop" in proxy.actions else (proxy.actions, proxy.notes)
        first = indent + self.style.paint(f"↳ {', '.join(actions) or 'unchanged'}", MAGENTA)
        words = describe_changes(event, proxy)
        words += [word for note in notes for word in f"({visible(note)})".split()]
        words += [f"# {visible('; '.join(proxy.rules))}"] if proxy.rules else []
        return self.flow(first, words, indent + "  ")

    def _tree(self, message: Message, indent: str) -> Iterator[str]:
        rows = tree_rows(message)
        column = max((len(row.bits) for row in rows), default=0)
        for row in rows:
            place = f"{row.span.start // 8:3}  {row.bits:{column}}  {'  ' * row.span.depth}"
            lines = self.style.paragraph(row.text, indent + self.style.paint(place, DIM))
            if row.note and cells(lines[-1]) + len(row.note) + 4 <= (self.style.width or 1 << 30):
                lines[-1] += self.style.paint(f"  # {row.note}", DIM)
            yield from lines


@functools.lru_cache(1024)
def _sender(conn: int, side: Side, role: str | None) -> tuple[str, str]:
    return f" {conn:2}", f"{_ARROWS[side]} {visible(role or side):7}"


def _colour(event: Event) -> str:
    protocol = event.channel.protocol
    if event.message is None or protocol is None:
        return YELLOW if event.kind in ("data", "gap", "skipped") else BOLD if event.kind == "open" else DIM
    return _TYPE_COLOURS[protocol.type_number(event.message) % len(_TYPE_COLOURS)]


def _cut(word: str, room: int) -> Iterator[str]:
    """A word, in parts if it is wider than a whole line."""
    if cells(word) <= room:
        yield word
        return
    step = room if word.isascii() else room // 2
    start = 0
    while start < len(word):
        space = word.rfind(" ", start + 1, start + step + 1) if start + step < len(word) else -1
        stop = space if space > 0 else start + step
        yield word[start:stop]
        start = stop + (space > 0)
