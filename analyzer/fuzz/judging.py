"""What the protocol's referee makes of one case: whether the input and the replies were lawful."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from analyzer.fuzz.script import FuzzScript
from analyzer.fuzz.trial import Result
from analyzer.sessions.engine import Engine
from analyzer.sessions.events import Channel, Event
from analyzer.sessions.settings import Settings
from dissectors.toolkit import Finding
from dissectors.toolkit.peers import Address


class Judgement(NamedTuple):
    ours: Finding | None
    """Our first error."""
    theirs: list[Finding]
    """The program's errors that no error of ours excuses."""
    is_over: bool
    """Whether either side has ended the game."""
    has_unread: bool
    """Whether we sent something that the declaration doesn't cover."""
    channels: dict[int, Channel]


def addresses(conn: int, port: int) -> tuple[Address, Address]:
    """The addresses of a case's connection, as they are judged and saved."""
    return Address("127.0.0.1", 40000 + conn % 20000), Address("127.0.0.1", port)


def judge(script: FuzzScript, settings: Settings, result: Result, ports: dict[str, int]) -> Judgement:
    protocol = script.protocol
    engine = Engine(replace(settings, forced=protocol or "raw", by_port=[]), relaying=True)
    connections, events, has_failed = {}, list[Event](), False
    for frame, (time, conn, end, data) in enumerate(result.log, 1):
        track = result.tracks[conn]
        if conn not in connections:
            ends = addresses(conn, ports[track.transport])
            connections[conn] = engine.open(
                track.profile.socket, *ends, track.profile.socket == "tcp", time, frame
            )
            connections[conn].announce(time, track.profile.carriers, now=True)
        connection = connections[conn]
        try:
            if data is not None:
                connection.feed(end, data, time, frame)
            elif track.profile.socket == "tcp":
                connection.close(end, "fin", time, frame)
        except Exception:
            # A user's session may not be ready for such input, and that is no fault of the program's.
            has_failed = True
            break
        events += connection.events
        connection.events.clear()
    ours, theirs, is_over, has_left = None, [], result.is_over, False
    endings = protocol.ending_types() if protocol else ()
    for event in events:
        is_over |= event.type in endings
        own = (
            {protocol.rule_name(one.rule) for one in event.message.faults}
            if protocol and event.message
            else set()
        )
        for finding in (one for one in event.findings if one.level == "error"):
            if finding.peer == script.side:
                ours = ours or finding
            # Once we have broken a rule or left, the referee may be wrong about the game, but not about a
            # message that is malformed in itself.
            elif (
                finding.rule in own
                or not (has_left or ours)
                or (event.kind == "data" and event.raw and not has_left)
            ):
                theirs.append(finding)
        has_left |= event.is_closing and event.peer.side == script.side
    channels = {conn: one.current_decoder.channel for conn, one in connections.items()}
    has_unread = has_failed or any(
        one.kind == "data" and one.raw and one.peer.side == script.side for one in events
    )
    return Judgement(
        ours, [one for one in theirs if one.rule not in script.excused], is_over, has_unread, channels
    )
