"""The closing summary: what was decoded, and what wasn't and why."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from analyzer.languages.quoting import visible
from analyzer.output.console import say_lines
from analyzer.output.style import BOLD, DIM, LEVEL_COLOURS, Style, counted, listed
from analyzer.sessions.connection import NO_KEYS
from analyzer.sessions.engine import Engine
from analyzer.sessions.events import Game
from analyzer.transport.tls.rules import KEY_ADVICE
from dissectors.toolkit import UndeclaredProtocol, count_bytes
from dissectors.toolkit.findings import LEVELS
from dissectors.toolkit.unknown_payload import UnknownPayload

if TYPE_CHECKING:
    from analyzer.transport.flows import FlowTable


def print_summary(engine: Engine, flows: FlowTable | None = None) -> None:
    style = Style.of(sys.stderr)
    games = engine.games
    totals = [counted(flows.packets, "packet")] if flows else []
    totals += [counted(engine.connections, "connection"), counted(games.count, "game session")]
    lines = ["", style.paint(", ".join(totals), BOLD)]
    for game in games.listed:
        lines += _game_lines(game, style)
    if games.count > len(games.listed):
        lines.append(f"  and {games.count - len(games.listed):,} more, which `netcord stats` lists")
    say_lines([*lines, *_next_steps(engine), *undecoded_lines(engine, flows, style)])


def _next_steps(engine: Engine) -> Iterator[str]:
    """How to get more out of the games that were only partly read."""
    protocols = [game.session.protocol for game in engine.games.listed]
    kinds = {one.schema_kind for one in protocols if isinstance(one, UndeclaredProtocol)}
    for kind in sorted(kinds - {"", *engine.settings.registry.schema_kinds}):
        yield f"  For names in place of numbers, give --load your {kind} file."
    if any(isinstance(one, UnknownPayload) for one in protocols):
        yield "  `netcord learn` drafts a declaration for such payloads."


def session_title(game: Game) -> str:
    """Such as `session 0: panic (padded), 10.0.0.2:4410, 2 connections`."""
    session, link = game.session, game.first_link
    dialects = ", ".join({name: None for spoken in game.dialects.values() for name in spoken})
    where = f"{link.client.endpoint} → {link.server.endpoint}"
    if game.connections > 1:
        where = f"{game.connections:,} connections, the first to {link.server.endpoint}"
    return f"session {session.number}: {session.protocol.name}{f' ({dialects})' if dialects else ''}, {where}"


def story(game: Game) -> str:
    """Who played and how it ended, safe to print."""
    return visible("; ".join(filter(None, (" v ".join(game.session.players()), game.session.result()))))


def ending(game: Game) -> str | None:
    """Who first abandoned or stalled the game, and how, safe to print."""
    return next((visible(one.finding.text) for one in game.watch.standing), None)


def tally(levels: Counter[str]) -> str:
    return ", ".join(counted(levels[level], level) for level in LEVELS if levels[level])


def _game_lines(game: Game, style: Style) -> Iterator[str]:
    yield from style.paragraph(session_title(game), "  ", "    ")
    types = listed(game.messages.most_common())
    details = [
        story(game),
        ending(game),
        counted(game.messages.total(), "message") + (f": {types}" if types else ""),
    ]
    if isinstance(game.protocol, UnknownPayload):
        details[-1] = f"{count_bytes(game.undecoded_bytes)} of payloads in no known format, shown as data"
    elif game.undecoded_bytes:
        details.append(f"{count_bytes(game.undecoded_bytes)} outside any message, shown as data")
    if game.lost_bytes:
        details.append(f"{count_bytes(game.lost_bytes)} missing from the capture")
    for detail in filter(None, details):
        yield from style.paragraph(detail, "    ", "      ", DIM)
    if worst := next((level for level in LEVELS if game.findings[level]), None):
        yield from style.paragraph(tally(game.findings), "    ", code=LEVEL_COLOURS[worst])


def undecoded_lines(engine: Engine, flows: FlowTable | None, style: Style) -> Iterator[str]:
    other, raw = engine.other, engine.settings.forced == "raw"
    kinds = [
        f"{counted(count, f'{label} flow')} ({count_bytes(other.sizes[label])})"
        for label, count in other.flows.most_common()
    ]
    if flows:
        kinds += [
            f"{counted(count, 'packet')}: {visible(reason)}" for reason, count in flows.ignored.most_common(8)
        ]
    if kinds:
        yield from style.paragraph(f"not decoded: {'; '.join(kinds)}", "  ", "    ")
    if flows and (copies := flows.duplicates):
        text = f"dropped {counted(copies, 'duplicate packet')}: the capture has the same data twice"
        yield from style.paragraph(text, "  ", "    ")
    for reason, count in other.locked.most_common(4):
        yield from style.paragraph(
            f"{counted(count, 'TLS connection')} not decrypted: {visible(reason)}", "  ", "    "
        )
    if other.locked and (not engine.games.count or NO_KEYS not in other.locked):
        yield from style.paragraph(KEY_ADVICE, "    ")
    elif other.locked:
        yield from style.paragraph(
            "--keylog FILE decrypts with the keys that SSLKEYLOGFILE makes a browser save.", "    "
        )
    if engine.games.count or raw or engine.relaying:
        return
    if not (largest := other.largest()):
        if flows and flows.has_unread_frames:
            yield "No game found: netcord can't see inside these packets."
        else:
            yield "No game found: there is no TCP or UDP traffic here."
        return
    yield (
        "No game found. The largest flows:"
        if other.flows.total() > len(largest)
        else "No game found. The flows:"
    )
    for flow in largest:
        text = f"{flow.transport} {flow.client} → {flow.server}, {flow.label}, {count_bytes(flow.size)}"
        yield from style.paragraph(text, f"  {flow.number:3} ")
    example = next((flow for flow in largest if flow.label == "unknown"), largest[0])
    port = f"{example.transport}.port == {example.server.port}"
    formats = ", ".join(sorted(one.name for one in engine.settings.registry if not one.declared))
    yield "If your game is among them:"
    for step in (
        f"--all -Y '{port}' shows its bytes.",
        f"For a known format, add -p PROTOCOL or -d {port.replace(' ', '')},PROTOCOL ({formats}). "
        "--load game.proto adds protobuf's names.",
        f"For a format of your own, `netcord learn FILE --port {example.server.port} -w game.py` drafts a "
        "declaration to add with --load game.py. docs/binary.md explains it.",
    ):
        yield from style.paragraph(step, "  - ", "    ")
