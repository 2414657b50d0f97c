"""Deciding what a connection speaks, and which end is its client, from its first traffic."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

from analyzer.sessions.games import Games
from analyzer.sessions.settings import Choice, Settings
from analyzer.sessions.signatures import known_protocol
from analyzer.transport.stream import CutDatagram
from analyzer.transport.websocket import WebSocketLayer, guess_client_end, upgrade_verdict
from dissectors.toolkit import CERTAIN, FAMILIAR_HINT, LIKELY, Link, Protocol, Sample, Transport
from dissectors.toolkit.peers import Address
from dissectors.toolkit.protocol import Chunk
from dissectors.toolkit.reading.evidence import PORT_HINT

SAMPLE_BYTES = 4096
UPGRADE_SAMPLE_BYTES = 65536
"""More, since cookies can make the upgrade request alone long. One long message may take as much."""
SAMPLE_CHUNKS = 512
FIRST_WEIGHING = 3
"""The sample is weighed at this many chunks and then as it grows by half, to keep the time linear."""
EAGER_CHUNKS = 12
FIRST_EPHEMERAL_PORT = 32768


class Origin(NamedTuple):
    """A connection as its first packet showed it."""

    number: int
    transport: Literal["tcp", "udp"]
    addresses: tuple[Address, Address]
    from_start: bool
    stream: int = 0
    """Its number among those of its transport alone, as Wireshark counts."""

    def link(self, transport: Transport, client_end: int) -> Link:
        client, server = self.addresses[client_end], self.addresses[1 - client_end]
        return Link(self.number, transport, client, server, self.from_start)


class Verdict(NamedTuple):
    protocol: Protocol | None
    sample: Sample
    """Its link is the connection's from now on."""
    client_end: int
    upgraded: bool = False
    """Whether the bytes begin with WebSocket's HTTP upgrade."""
    label: str = "unknown"
    """What it is, if it is no game."""


class Detector:
    """Collects one connection's sample, and weighs it for each protocol that is still in question."""

    __slots__ = (
        "_cut",
        "_games",
        "_heads",
        "_limit",
        "_origin",
        "_relayed",
        "_ruled_out",
        "_settings",
        "_size",
        "_weighed",
        "choice",
        "chunks",
        "promising",
    )

    def __init__(self, origin: Origin, settings: Settings, games: Games, *, relayed: bool) -> None:
        self._origin = origin
        self._settings = settings
        self._games = games
        self._relayed = relayed
        """A relay knows its client, and wants each of the first chunks weighed as it comes."""
        self.choice = self._users_choice()
        self.chunks: list[tuple[int, bytes | int, float]] = []
        self.promising = True
        """Whether some protocol has evidence, or there was no payload to weigh yet."""
        self._heads = [b"", b""]
        self._cut = [False, False]
        """By end, whether a gap has ended its head."""
        self._size = 0
        self._limit = SAMPLE_BYTES
        self._weighed = 0
        self._ruled_out: set[tuple[str, str, int]] = set()

    def _users_choice(self) -> Choice | None:
        first, second = self._origin.addresses
        return self._settings.choice_for(self._origin.transport, (first.port, second.port))

    def add(self, end: int, data: bytes | int, time: float) -> None:
        """Add bytes, or the length of a gap."""
        # A cut datagram would look like a malformed one.
        self.chunks.append((end, len(data) if isinstance(data, CutDatagram) else data, time))
        if isinstance(data, int):
            self._cut[end] |= bool(self._heads[end])
            return
        self._size += len(data)
        if len(self._heads[end]) < UPGRADE_SAMPLE_BYTES and not self._cut[end]:
            self._heads[end] += data

    @property
    def head(self) -> bytes:
        """The first bytes of the end that spoke first."""
        return (self._heads[self.chunks[0][0]] or b"".join(self._heads)) if self.chunks else b""

    def judge(self, *, ended: bool = False, impatient: bool = False) -> Verdict | None:
        """The verdict, or None to wait. When `impatient`, a likely protocol will do, but none needn't."""
        if self.choice == "raw":
            return self.no_game("raw")
        upgraded = self._upgraded()
        limit = self._limit if upgraded is False else UPGRADE_SAMPLE_BYTES
        complete = ended or self._size >= limit or len(self.chunks) >= SAMPLE_CHUNKS
        if upgraded is None and not (complete or impatient):
            return None
        if not (upgraded or self.choice) and (label := known_protocol(self._origin.transport, self.head)):
            return self.no_game(label)
        count = len(self.chunks)
        due = count >= max(FIRST_WEIGHING, 1.5 * self._weighed) or (
            (self._relayed or self.choice) and count <= EAGER_CHUNKS
        )
        if not (complete or impatient or due):
            return None
        self._weighed = count

        best, best_score, wants_more, weighed = None, -1.0, False, False
        for verdict in self._readings(bool(upgraded), complete or impatient):
            if self.choice and (self._origin.from_start or upgraded or self._origin.transport == "udp"):
                return verdict
            if (score := self._score(verdict)) > best_score:
                best, best_score = verdict, score
            wants_more |= verdict.sample.wants_more
            weighed |= bool(verdict.sample.chunks)
        self.promising = best_score > 0 or upgraded is None or (best is not None and not weighed)
        if complete or impatient:
            if best and (self.choice or best_score >= LIKELY):
                return best
        elif best_score >= CERTAIN:
            return best
        if complete and wants_more and not ended and limit <= self._size < UPGRADE_SAMPLE_BYTES:
            self._limit = min(2 * self._size, UPGRADE_SAMPLE_BYTES)
            return None
        return self.no_game() if complete or best is None else None

    def chosen(self, websocket: bool) -> Verdict | None:
        """The verdict that the user's choice gives before any traffic, if there is a choice."""
        self.choice = self._users_choice()
        if not isinstance(self.choice, Protocol):
            return self.no_game("raw") if self.choice else None
        link = self._origin.link("websocket" if websocket else self._origin.transport, 0)
        return Verdict(self.choice, Sample(link, ()), 0, websocket)

    def no_game(self, label: str | None = None) -> Verdict:
        upgraded = label is None and bool(self._upgraded())
        end = self._upgrading_end() if upgraded else self._client_by_port()
        sample = Sample(self._origin.link("websocket" if upgraded else self._origin.transport, end), ())
        return Verdict(None, sample, end, upgraded, label or ("WebSocket" if upgraded else "unknown"))

    def _upgraded(self) -> bool | None:
        if self._origin.transport == "udp" or not self.chunks:
            return False
        verdicts = {end: upgrade_verdict(head) for end, head in enumerate(self._heads) if head}
        undecided = [end for end, verdict in verdicts.items() if verdict is None]
        if any(verdicts.values()) or any(self._is_cut_upgrade(end) for end in undecided):
            return True
        return None if undecided and len(undecided) == len(verdicts) else False

    def _is_cut_upgrade(self, end: int) -> bool:
        """A snapshot length leaves only the start of an HTTP head. Its status may tell, or what follows."""
        if not self._cut[end]:
            return False
        if self._heads[end].startswith((b"HTTP/1.1 101", b"HTTP/1.0 101")):
            return True
        later = [(at, data) for at, data, _ in self.chunks[:EAGER_CHUNKS] if isinstance(data, bytes)][1:]
        return guess_client_end(later) is not None

    def _upgrading_end(self) -> int:
        if self._origin.from_start:
            return 0
        return 1 if self._heads[0].startswith(b"HTTP/") or self._heads[1].startswith(b"GET ") else 0

    def _client_by_port(self, protocol: Protocol | None = None) -> int:
        """With no handshake, the server is on the protocol's port, or else on the lower one."""
        if self._origin.from_start or self._origin.transport == "udp":
            return 0
        ports = [address.port for address in self._origin.addresses]
        for end in (0, 1):
            chosen = any(ports[1 - end] in ports_ for _, ports_, _ in self._settings.by_port)
            if chosen or (protocol and ports[1 - end] in protocol.transports.values()):
                return end
        return int(ports[0] < ports[1] and ports[0] < FIRST_EPHEMERAL_PORT)

    def _readings(self, upgraded: bool, complete: bool) -> Iterator[Verdict]:
        """Each protocol, carrier and choice of client that may explain the sample, the likelier first."""
        origin = self._origin
        forced = self.choice if isinstance(self.choice, Protocol) else None
        protocols = [forced] if forced else list(self._settings.registry)
        for protocol in protocols if not upgraded else ():
            if origin.transport in protocol.transports or (forced and "websocket" not in protocol.transports):
                likelier = self._client_by_port(protocol)
                doubtful = protocol.has_sides and not (origin.from_start or self._relayed)
                for end in (likelier, 1 - likelier) if doubtful else (likelier,):
                    if (protocol.name, origin.transport, end) not in self._ruled_out:
                        sample = Sample(
                            origin.link(origin.transport, end), self._oriented(end), False, complete
                        )
                        yield Verdict(protocol, sample, end)

        protocols = [one for one in protocols if "websocket" in one.transports or (forced and upgraded)]
        lacks_bytes = not origin.from_start or any(isinstance(data, int) for _, data, _ in self.chunks)
        if not protocols or not (upgraded or forced or (origin.transport == "tcp" and lacks_bytes)):
            return
        raw = [(end, data) for end, data, _ in self.chunks if isinstance(data, bytes)]
        client_end = self._upgrading_end() if upgraded else guess_client_end(raw)
        if client_end is None and not forced:
            return
        if client_end is None or origin.from_start:
            client_end = self._client_by_port(forced)
        chunks = self._unwrapped(client_end, upgraded)
        for protocol in protocols:
            if (protocol.name, "websocket", client_end) not in self._ruled_out:
                link = origin.link("websocket", client_end)
                link.from_start = upgraded
                yield Verdict(protocol, Sample(link, chunks, False, complete), client_end, upgraded)

    def _oriented(self, client_end: int) -> list[Chunk]:
        return [
            Chunk("client" if end == client_end else "server", data, time) for end, data, time in self.chunks
        ]

    def _unwrapped(self, client_end: int, upgraded: bool) -> list[Chunk]:
        layer = WebSocketLayer(client_end, handshake=upgraded)
        chunks = []
        for (end, data, _), chunk in zip(self.chunks, self._oriented(client_end), strict=True):
            if isinstance(data, int):
                layer.gap(end, data)
                chunks.append(chunk)
            else:
                units = layer.feed(end, data)
                chunks += [chunk._replace(data=unit.payload) for unit in units if unit.kind == "message"]
        return chunks

    def _score(self, verdict: Verdict) -> float:
        protocol, sample = verdict.protocol, verdict.sample
        assert protocol is not None
        link = sample.link
        sample.familiar = self._games.is_familiar(protocol, link)
        sample.expected = protocol.name in self._settings.registry.added
        evidence = protocol.recognise(sample) if sample.chunks or sample.familiar else 0.0
        if evidence < 0 and not self.choice:
            self._ruled_out.add((protocol.name, link.transport, verdict.client_end))
        if evidence <= 0:
            return 0.0
        ports = [link.server.address.port] + ([link.client.address.port] if link.transport == "udp" else [])
        evidence += PORT_HINT * (protocol.transports.get(link.transport) in ports)
        return evidence + FAMILIAR_HINT * sample.familiar
