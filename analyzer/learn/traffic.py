"""Choosing the game's connections in some captures, and taking a sample of bounded size from them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from analyzer.learn.framing import Run
from analyzer.learn.named import TypeSummaries
from analyzer.learn.parts import SampleMessage
from analyzer.sessions.detection import FIRST_EPHEMERAL_PORT
from analyzer.sessions.events import Event
from analyzer.sessions.signatures import known_protocol
from analyzer.transport.tls.records import looks_like_tls
from dissectors.toolkit import NetcordError, Side, UndeclaredProtocol

SAMPLE_BYTES = 2 << 20
SAMPLE_WRITES = 30_000
SURVEYED_EVENTS = 100_000
"""The game is chosen by this many events with a payload, at the start of each capture."""
MOST_CONNECTIONS = 4096
Events = Callable[[str], Iterator[Event]]
"""Reads the capture of that name afresh."""


class ServerTraffic(NamedTuple):
    """The connections of one capture that go to one port and travel alike."""

    transport: str
    port: int
    top: str
    """The transport, or the last carrier that was recognised by its own evidence."""
    format: UndeclaredProtocol | None
    is_stream: bool

    def __str__(self) -> str:
        carried = f" ({self.top})" if self.top != self.transport else ""
        return f"{self.transport.upper()} port {self.port}{carried}"


@dataclass
class ConnectionChoice:
    """Which connections of a capture are the game's."""

    service: ServerTraffic
    ports: frozenset[int]
    connections: frozenset[int]

    def side_of(self, event: Event) -> Side | None:
        """The sender of one of the game's events. With no handshake, the port shows the server."""
        channel, link = event.channel, event.channel.link
        if channel.transport != self.service.transport or event.injected:
            return None
        if self.connections and link.number not in self.connections:
            return None
        if link.server.address.port in self.ports:
            return event.peer.side
        is_reversed = link.client.address.port in self.ports and not link.from_start
        return event.peer.other.side if is_reversed else None


@dataclass
class TrafficSample:
    runs: list[Run] = field(default_factory=list)
    shapes: TypeSummaries = field(default_factory=TypeSummaries)
    is_whole: bool = True


def has_payload(event: Event) -> bool:
    return event.kind == "message" or (event.kind == "data" and bool(event.raw))


def choose(
    events: Iterator[Event], ports: Sequence[int], connections: Sequence[int]
) -> tuple[ConnectionChoice, list[ServerTraffic]]:
    """The busiest service, and the others that might have been meant."""
    counts: Counter[tuple[int, ServerTraffic]] = Counter()
    ends: dict[int, tuple[int, int, bool]] = {}
    others: dict[int, str] = {}
    surveyed = 0
    for event in filter(has_payload, events):
        channel, link = event.channel, event.channel.link
        pair = link.server.address.port, link.client.address.port
        if (ports and set(pair).isdisjoint(ports)) or (connections and link.number not in connections):
            continue
        if link.number not in ends and len(ends) < MOST_CONNECTIONS:
            ends[link.number] = (*pair, link.from_start)
            is_tls = channel.transport == "tcp" and looks_like_tls(event.raw)
            if not channel.layers and (
                label := "TLS" if is_tls else known_protocol(channel.transport, event.raw)
            ):
                others[link.number] = label
        if link.number in ends and link.number not in others:
            protocol = channel.protocol if event.message else None
            format = protocol if isinstance(protocol, UndeclaredProtocol) else None
            counts[
                link.number, ServerTraffic(channel.transport, pair[0], link.transport, format, link.is_stream)
            ] += 1
            if (surveyed := surveyed + 1) >= SURVEYED_EVENTS:
                break
    if not counts:
        raise NetcordError(_why_nothing(set(others.values()), is_narrowed=bool(ports or connections)))
    uses = Counter(port for server, client, _ in ends.values() for port in (server, client))
    services: Counter[ServerTraffic] = Counter()
    for (number, service), count in counts.items():
        server, client, from_start = ends[number]
        ranks = [(port in ports, uses[port], port < FIRST_EPHEMERAL_PORT) for port in (client, server)]
        is_reversed = not from_start and ranks[0] > ranks[1]
        services[service._replace(port=client if is_reversed else server)] += count
    best, *rest = (service for service, _ in services.most_common())
    named = {one.port for one in services} if ports or connections else {best.port}
    rivals = [one for one in rest if one.port not in named and services[one] >= 9]
    return ConnectionChoice(best, frozenset(named), frozenset(connections)), rivals


def _why_nothing(labels: set[str], *, is_narrowed: bool) -> str:
    if "TLS" in labels:
        return "the traffic is encrypted with TLS, so there is nothing to learn. Give its keys with --keylog."
    if labels:
        return f"there is no game to learn from, only {', '.join(sorted(labels))}"
    if is_narrowed:
        return "no connection with a payload matches --port or --conn. `netcord read --all` shows them all."
    return "there is no TCP or UDP payload to learn from that could be a game's"


def add_sample(
    sample: TrafficSample, events: Iterator[Event], choice: ConnectionChoice, index: int, captures: int
) -> None:
    """Add one capture's share. A named format needs no sample, so all its messages are counted."""
    service = choice.service
    room, writes = SAMPLE_BYTES // captures, SAMPLE_WRITES // captures
    open_runs: defaultdict[tuple[int, Side], list[SampleMessage]] = defaultdict(list)
    whole: dict[tuple[int, Side], bool] = {}

    def end_run(key: tuple[int, Side]) -> None:
        if run := open_runs.pop(key, None):
            sample.runs.append(Run.of(run, from_start=whole[key]))
        whole[key] = False

    for event in events:
        link = event.channel.link
        if not (side := choice.side_of(event)):
            continue
        key = link.number * captures + index, side
        if service.format:
            if event.message and event.channel.protocol is service.format:
                sample.shapes.add(event.message, side)
        elif event.kind == "gap" and service.is_stream:
            end_run(key)
        elif has_payload(event) and link.transport == service.top and not is_damaged(event):
            seen = SampleMessage(event.raw, side, key[0], event.time)
            if service.is_stream:
                whole.setdefault(key, link.from_start)
                open_runs[key].append(seen)
            else:
                sample.runs.append(Run.of([seen]))
            room, writes = room - len(event.raw), writes - 1
            if room < 0 or writes < 0:
                sample.is_whole = False
                break
    for key in list(open_runs):
        end_run(key)


def is_damaged(event: Event) -> bool:
    """Whether the bytes are a carrier's that it couldn't read, or were cut short by the capture."""
    if event.unit and event.unit.kind == "data":
        return True
    return not event.message and any(one.rule.startswith("capture.") for one in event.findings)
