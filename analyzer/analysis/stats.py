"""Counts and timings of each session, as the data that `stats --format json` prints."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import median
from typing import Any

from analyzer.analysis.accounts import Accounts
from analyzer.analysis.bandwidth import Bandwidth
from analyzer.analysis.rhythm import Rhythm
from analyzer.pipeline import Pipeline
from analyzer.sessions.events import Channel, Event, Game
from dissectors.toolkit import SIDES, Message, Peer, Side
from dissectors.toolkit.carrying.delivery import Delivery
from dissectors.toolkit.findings import LEVELS

LISTED_SESSIONS = 1000
LISTED_CONNECTIONS = 64
"""How many connections of each session are listed."""
ACTIVITY_PARTS = 16

Record = dict[str, Any]


class _Type:
    def __init__(self, message: Message) -> None:
        self.pace = message.declaration.pace or None
        self.rhythm = Rhythm()
        self.bytes = 0


class _Direction:
    """What one peer sent to another. A server's broadcast counts once for each client."""

    def __init__(self, peer: Peer) -> None:
        self.peer = peer
        self.types: dict[str, _Type] = {}

    def add(self, message: Message, time: float) -> None:
        kind = self.types.get(message.type) or self.types.setdefault(message.type, _Type(message))
        kind.rhythm.add(time)
        kind.bytes += len(message.raw)

    def merge(self, later: _Direction) -> None:
        for name, kind in later.types.items():
            if self.types.setdefault(name, kind) is not kind:
                self.types[name].rhythm.merge(kind.rhythm)
                self.types[name].bytes += kind.bytes


class SessionStats:
    def __init__(self, game: Game, start: float, ordinal: int) -> None:
        self.game = game
        self.bandwidth = Bandwidth(ordinal)
        self.start = self.end = start
        self.directions = Accounts(_Direction, lambda peer: (peer.name, peer.other.name))
        self.channels: dict[Channel, None] = {}

    def add(self, event: Event) -> None:
        # Empty data only carries late findings, which may come as late as the capture's end.
        if event.raw or event.kind != "data":
            self.end = max(self.end, event.time)
        if len(self.channels) < LISTED_CONNECTIONS:
            self.channels[event.channel] = None
        if event.message is not None and event.kind == "message" and not event.injected:
            self.directions.of(event.peer).add(event.message, event.time - self.start)
        self.bandwidth.add(event)

    def record(self, *, is_filtered: bool = False) -> Record:
        game, session = self.game, self.game.session
        named, others = self.directions.close()
        labelled = [(one.peer.name, one.peer.other.name, one) for one in named]
        labelled += [(f"other {one.peer.side}s", f"other {one.peer.other.side}s", one) for one in others]
        types = [
            {"type": name, "from": direction.peer.side, "sender": sender, "receiver": receiver}
            | self._timing(kind.rhythm)
            | {"spec": kind.pace, "bytes": kind.bytes}
            for sender, receiver, direction in sorted(labelled, key=lambda one: one[2].peer.side)
            for name, kind in sorted(direction.types.items(), key=lambda pair: -pair[1].rhythm.count)
        ]
        return {
            "session": session.number,
            "protocol": session.protocol.name,
            "dialects": {name: list(spoken) for name, spoken in game.dialects.items()},
            "players": session.players(),
            "result": session.result(),
            "ending": next((one.finding.text for one in game.watch.standing), None),
            "start": self.start,
            "duration": _rounded(self.end - self.start),
            "messages": sum(one["count"] for one in types),
            "findings": {level: game.findings[level] for level in LEVELS},
            "undecoded_bytes": game.undecoded_bytes,
            "lost_bytes": game.lost_bytes,
            "types": types,
            "bandwidth": self.bandwidth.record(None if is_filtered else game.meters, ACTIVITY_PARTS),
            "connection_count": game.connections,
            "connections": [_connection(channel) for channel in self.channels],
        }

    def _timing(self, rhythm: Rhythm) -> Record:
        return {
            "count": rhythm.count,
            "rate": _rounded(rhythm.rate),
            "interval": rhythm.interval,
            "jitter": _rounded(rhythm.jitter),
            "longest_silence": _rounded(rhythm.longest_silence),
            "activity": rhythm.activity(self.end - self.start, ACTIVITY_PARTS),
        }


class Stats:
    """Give `add` the events that are to be counted. The first sessions that have any are listed."""

    def __init__(self) -> None:
        self.sessions: dict[Game, SessionStats] = {}
        self.messages = 0
        self.overflowed = False

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if (game := event.channel.game) is None:
                continue
            self.messages += event.kind == "message" and not event.injected
            if game not in self.sessions:
                if len(self.sessions) == LISTED_SESSIONS:
                    self.overflowed = True
                    continue
                self.sessions[game] = SessionStats(game, event.channel.opened, len(self.sessions))
            self.sessions[game].add(event)

    def record(self, pipeline: Pipeline, *, is_filtered: bool = False) -> Record:
        flows, engine = pipeline.flows, pipeline.engine
        return {
            "packets": flows.packets,
            "start": flows.first_time,
            "duration": _rounded(max(0.0, (flows.last_time or 0.0) - (flows.first_time or 0.0))),
            "connections": engine.connections,
            "messages": self.messages,
            "session_count": engine.games.count,
            "sessions": [session.record(is_filtered=is_filtered) for session in self.sessions.values()],
            "other_flows": {
                label: {"flows": count, "bytes": engine.other.sizes[label]}
                for label, count in engine.other.flows.most_common()
            },
            "ignored_packets": dict(flows.ignored),
            "duplicate_packets": flows.duplicates,
        }


def _connection(channel: Channel) -> Record:
    link, health = channel.link, channel.health
    record: Record = {
        "conn": link.number,
        "transport": channel.transport,
        "over": channel.over,
        "client": link.client.endpoint,
        "server": link.server.endpoint,
    }
    waits: dict[Side, list[float]] = {}
    if health:
        ends = dict(zip(SIDES, (channel.client_end, 1 - channel.client_end), strict=True))
        waits = {side: list(health.round_trips[end]) for side, end in ends.items()}
        record["resends"] = {side: health.resends[end] for side, end in ends.items()}
    elif deliveries := _deliveries(channel):
        waits = {side: one.round_trips for side, one in deliveries.items()}
        record["layers"] = list(channel.layers)
        record["resends"] = {side: one.resent for side, one in deliveries.items()}
        record["loss"] = {side: _rounded(one.loss) for side, one in deliveries.items()}
        record["channels"] = [
            {"channel": number, "from": side, "messages": messages, "bytes": size}
            for side, one in deliveries.items()
            for number, (messages, size) in sorted(one.channels.items())
        ]
    if waits:
        # Each wait runs from the point of capture to one peer and back, so the whole trip is their sum.
        record["round_trip"] = None
        if all(waits.values()):
            record["round_trip"] = {
                "min": _rounded(sum(map(min, waits.values()))),
                "median": _rounded(sum(map(median, waits.values()))),
            }
    return record


def _deliveries(channel: Channel) -> dict[Side, Delivery]:
    return {
        side: delivery
        for layer in channel.stack.layers[:1]
        for end, side in enumerate(SIDES)
        if (delivery := layer.reader.delivery(end ^ channel.client_end ^ layer.client_end))
    }


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)
