"""The part of a capture that is to be replayed."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from analyzer.limits import MIB
from analyzer.net.profiles import Profile
from analyzer.recordings.writes import Write, is_renumbered
from analyzer.sessions.events import Channel, Event, Game
from dissectors.carriers import built_in_carriers
from dissectors.toolkit import SIDES, Message, NetcordError, Peer, Protocol, Side, Transport, opposite
from dissectors.toolkit.carrying.carrier import Setup, Unit
from dissectors.toolkit.carrying.reservations import Reservation

REPLAYED_STEPS = 300_000
REPLAYED_BYTES = 16 * MIB


@dataclass(eq=False)
class RecordedConnection:
    """One connection to make or accept."""

    channel: Channel
    firsts: dict[tuple[int, str, str], Unit] = field(default_factory=dict)
    """Each end's first unit of each carrier and type, which show how the connection was set up."""
    reservation: Reservation | None = None

    @property
    def path(self) -> str:
        """What the client asked for in its handshake, if anything."""
        return next((unit.fields["path"] for unit in self.firsts.values() if "path" in unit.fields), "")

    @property
    def conn(self) -> int:
        return self.channel.link.number

    @property
    def transport(self) -> Transport:
        """Its name among the recording's transports."""
        protocol = self.channel.protocol
        if protocol and protocol.declared:
            return self.channel.link.transport
        return next((one.name for one in self.profile.carriers if one.standalone), self.channel.transport)

    @cached_property
    def profile(self) -> Profile:
        channel = self.channel
        setup = Setup(recorded=[(key[0], unit) for key, unit in self.firsts.items()])
        carriers = [layer.carrier for layer in channel.stack.layers]
        return Profile.over(channel.transport, carriers, channel.protocol, setup)

    @property
    def is_bare_udp(self) -> bool:
        """Whether it is a flow of datagrams with no carrier to open and close it."""
        return self.channel.transport == "udp" and not is_renumbered(self.channel)

    @property
    def session(self) -> Game | Channel:
        return self.channel.game or self.channel

    def learn(self, event: Event) -> None:
        for unit in event.unit.chain() if event.unit else ():
            if unit.kind in ("control", "message", "stream"):
                self.firsts.setdefault(
                    (SIDES.index(event.peer.side), unit.layer.carrier.name, unit.type), unit
                )


class RecordedAct(NamedTuple):
    track: RecordedConnection
    side: Side
    act: Write | Event

    def events(self) -> Iterator[Event]:
        """The events that this act completes."""
        if isinstance(self.act, Event):
            yield self.act
        else:
            for part in self.act.parts:
                if part.is_last and not part.chunk.is_unreadable:
                    yield from (event for event in part.chunk.events if event.kind != "absorbed")


@dataclass
class Recording:
    protocol: Protocol | None
    steps: list[RecordedAct]
    tracks: list[RecordedConnection]
    passed_over: int
    """How many other sessions the capture has."""

    @property
    def name(self) -> str:
        return self.protocol.name if self.protocol else "the recording"

    @property
    def transports(self) -> dict[Transport, int | None]:
        """The transports, each with its usual port. A live program may need one that the capture lacks."""
        recorded = dict.fromkeys(track.transport for track in self.tracks)
        # A format may travel in any of its ways, where a declared game needs them all.
        return {**recorded, **(self.protocol.transports if self.protocol and self.protocol.declared else {})}

    def profile(self, transport: Transport) -> Profile:
        if track := next((one for one in self.tracks if one.transport == transport), None):
            return track.profile
        assert self.protocol is not None
        return Profile.named(transport, self.protocol, [one() for one in built_in_carriers()])

    def said(self) -> dict[Game | Channel, dict[Side, list[Message]]]:
        """Each session's messages, by sender."""
        said: dict[Game | Channel, dict[Side, list[Message]]] = {
            track.session: {"client": [], "server": []} for track in self.tracks
        }
        for step in self.steps:
            said[step.track.session][step.side] += (event.message for event in step.events() if event.message)
        return said


def choose(
    acts: Iterable[Write | Event], sessions: Collection[int], conns: Collection[int]
) -> Recording | None:
    """The named sessions or connections. With none, the first session and those that its server had at
    the same time, since it may take several clients to start a game. None if there is no such thing."""
    kept: list[Write | Event] = []
    seen: set[int] = set()
    size = 0
    for act in acts:
        game, conn = act.channel.game, act.channel.link.number
        if game:
            seen.add(game.session.number)
        if (conns and conn not in conns) or (sessions and not (game and game.session.number in sessions)):
            continue
        kept.append(act)
        size += sum(part.stop - part.start for part in act.parts) if isinstance(act, Write) else 0
        if len(kept) > REPLAYED_STEPS or size > REPLAYED_BYTES:
            raise NetcordError(
                f"replay holds at most {REPLAYED_STEPS:,} writes and {REPLAYED_BYTES >> 20} MiB. "
                "Choose a part of the capture with --session or --conn."
            )
    if not (sessions or conns):
        company = _first_company(kept)
        kept = [act for act in kept if (act.channel.game or act.channel) in company]
    if not any(isinstance(act, Write) for act in kept):
        return None
    protocols = {act.channel.protocol for act in kept}
    if len(protocols) > 1:
        raise NetcordError("the chosen connections speak different protocols: replay one at a time")
    steps = list(_steps(kept))
    tracks = list(dict.fromkeys(step.track for step in steps))
    seen -= {track.channel.game.session.number for track in tracks if track.channel.game}
    return Recording(protocols.pop(), steps, tracks, len(seen))


def _first_company(acts: list[Write | Event]) -> set[Game | Channel]:
    spans: dict[Game | Channel, tuple[Channel, float, float]] = {}
    for act in acts:
        session = act.channel.game or act.channel
        if isinstance(act, Write) or session in spans:
            channel, start, _ = spans.get(session, (act.channel, act.channel.opened, 0.0))
            spans[session] = channel, start, act.time
    ordered = sorted(spans.items(), key=lambda item: (item[1][0].protocol is None, item[1][1]))
    if not ordered:
        return set()
    first, _, until = ordered[0][1]
    company = set()
    for session, (channel, start, end) in ordered:
        is_alike = (
            channel.protocol is first.protocol and channel.link.server.address == first.link.server.address
        )
        if is_alike and start <= until:
            company.add(session)
            until = max(until, end)
    return company


def _steps(acts: list[Write | Event]) -> Iterator[RecordedAct]:
    streams: dict[Game | None, list[Channel]] = {}
    for channel in dict.fromkeys(act.channel for act in acts if act.channel.transport == "tcp"):
        streams.setdefault(channel.game, []).append(channel)
    tracks: dict[Channel | Game, RecordedConnection] = {}
    closed: set[Channel | Game] = set()
    for act in acts:
        channel, side = act.channel, act.peer.side
        key: Channel | Game = channel.game if channel.game and channel.joined else channel
        # Beside one stream, datagrams may take a flow each way, and either program may send the first.
        if channel.game and channel.transport == "udp" and len(own := streams.get(channel.game, [])) == 1:
            key = channel.game
            side = opposite(side) if _is_reversed(channel.link.client, own[0]) else side
        if key in tracks and isinstance(act, Event) and act.kind == "open":
            continue
        # What was on its way when a flow was closed can't be said again, since nobody listens any more.
        if key in closed:
            continue
        if isinstance(act, Event) and act.kind == "close" and channel.transport == "udp":
            closed.add(key)
        step = RecordedAct(tracks.get(key) or tracks.setdefault(key, RecordedConnection(channel)), side, act)
        for event in step.events() if channel.layers else ():
            step.track.learn(event)
        yield step


def _is_reversed(first_sender: Peer, stream: Channel) -> bool:
    client, server = stream.link.client, stream.link.server
    if client.address.host != server.address.host:
        return first_sender.address.host == server.address.host
    return first_sender.name == server.name
