"""Deciding what a connection speaks, and which end is its client, from its first traffic.

Detection recurses. A carrier that is recognised goes on the connection's stack at once and for good, and
the question is asked again of what comes out of it. A carrier whose own evidence is too weak for that,
such as a length prefix, is only tried out, and counts if a protocol is recognised above it.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import NamedTuple

from analyzer.sessions.events import JoinedSession
from analyzer.sessions.games import Games
from analyzer.sessions.joined import JoinedSessions
from analyzer.sessions.registry import rides
from analyzer.sessions.settings import Choice, Settings
from analyzer.sessions.signatures import is_noise, known_protocol
from analyzer.sessions.steps import Origin, Step, transport_unit
from dissectors.toolkit import (
    CERTAIN,
    FAMILIAR_HINT,
    LIKELY,
    SIDES,
    Data,
    Link,
    Protocol,
    Reader,
    Sample,
    Transport,
    opposite,
)
from dissectors.toolkit.carrying.carrier import Carrier, Layer, Unit
from dissectors.toolkit.fields.computed import Length
from dissectors.toolkit.peers import dismantle
from dissectors.toolkit.reading.evidence import PORT_HINT, read_sample
from dissectors.toolkit.sample import Chunk

SAMPLE_BYTES = 4096
LONG_SAMPLE_BYTES = 65536
"""The sample's size on a carrier, whose handshake alone may be long. One long message may take as much."""
SAMPLE_CHUNKS = 512
SAMPLE_STEPS = 2048
"""Unlike the chunks, these include the writes that hold only a carrier's own traffic."""
FIRST_WEIGHING = 3
"""The sample is weighed at this many chunks and then as it grows by half, to keep the time linear."""
EAGER_CHUNKS = 12
UNKNOWN_PAYLOADS = 8
"""After this many that look like no protocol, live traffic is shown under its carrier's name."""
MAX_LAYERS = 6
FIRST_EPHEMERAL_PORT = 32768


class Offer(NamedTuple):
    evidence: float
    carrier: Carrier
    client_end: int


class Detection(NamedTuple):
    protocol: Protocol | None
    sample: Sample
    """Its link is the connection's from now on."""
    client_end: int
    tried: tuple[Offer, ...] = ()
    """The carriers that were only tried out, and that belong on the stack after all."""
    label: str = "unknown"
    """What it is, if it is no game."""
    joined: JoinedSession | None = None
    """The session that it continues, whose layer goes on top of its stack."""


class Level:
    """The sample as it comes out of some layers. The last of them may be only `tried`."""

    __slots__ = (
        "_chunks",
        "_links",
        "_offers",
        "_swapped",
        "is_stream",
        "layers",
        "made",
        "name",
        "origin",
        "payloads",
        "traffic",
        "tried",
    )

    def __init__(self, origin: Origin, layers: list[Layer], tried: tuple[Offer, ...] = ()) -> None:
        self.origin = origin
        self.layers = layers
        self.tried = tried
        self.name: Transport = layers[-1].carrier.name if layers else origin.transport
        self.is_stream = layers[-1].carrier.gives == "stream" if layers else origin.transport == "tcp"
        self.traffic: list[tuple[int, Unit, float]] = []
        self.payloads = 0
        self._chunks: list[Chunk] = []
        self._swapped: list[Chunk] = []
        """The chunks as they are if end 1 is the client. Most flows never need these."""
        self.made: list[Link] | None = None
        """The links that it and the levels above it have made, if somebody will take them apart."""
        self._links: dict[int, Link] = {}
        self._offers: dict[tuple[str, int], tuple[list[Offer], bool]] = {}

    def rest(self) -> None:
        """Drop what holds only until more is added."""
        self._links.clear()
        self._offers.clear()

    @property
    def from_start(self) -> bool:
        for layer in reversed(self.layers):
            if layer.reader.from_start is not None:
                return layer.reader.from_start
        return self.origin.from_start

    def add(self, end: int, units: Sequence[Unit], time: float) -> None:
        self.rest()
        for unit in units:
            self.traffic.append((end, unit, time))
            data: bytes | int = unit.payload
            if unit.kind == "gap":
                data = unit.fields.get("length", 0)
            elif unit.kind == "data" and not unit.is_carried:
                # A cut datagram would look like a malformed one.
                data = len(unit.payload)
            elif unit.kind != "stream" and unit.kind != "message":
                continue
            self.payloads += 1
            self._chunks.append(Chunk(SIDES[end], data, time))

    def link(self, client_end: int) -> Link:
        link = self.origin.link(self.name, client_end)
        if self.layers:
            link.from_start, link.is_stream = self.from_start, self.is_stream
        if self.made is not None:
            self.made.append(link)
        return link

    def unmarked_link(self, client_end: int) -> Link:
        """Most who are asked only glance at a sample, so one link serves until somebody has read on it."""
        link = self._links.get(client_end)
        if link is None or _is_marked(link):
            link = self._links[client_end] = self.link(client_end)
        return link

    def sample(self, client_end: int, complete: bool = False) -> Sample:
        chunks = self._swapped if client_end else self._chunks
        for side, data, time in self._chunks[len(chunks) :]:
            chunks.append(Chunk(opposite(side), data, time))
        sample = Sample(self.unmarked_link(client_end), chunks, False, complete)
        if self.layers:
            sample.units = [(SIDES[end ^ client_end], unit) for end, unit, _ in self.traffic]
        return sample

    def offers(self, carrier: Carrier, client_end: int, ended: bool) -> tuple[list[Offer], bool]:
        """The carrier's variants that may explain it, and whether its handshake may have begun."""
        if (answer := self._offers.get((carrier.name, client_end))) is None:
            sample = self.sample(client_end, ended)
            offers = [Offer(evidence, one, client_end) for evidence, one in carrier.candidates(sample)]
            answer = self._offers[carrier.name, client_end] = offers, sample.undecided
        return answer

    def takes(self, carrier: Carrier) -> bool:
        """A carrier that runs on itself may read its own messages once more, as a stream."""
        return sum(layer.carrier.name == carrier.name for layer in self.layers) <= (
            self.name == carrier.name and carrier.name in carrier.runs_on
        )

    def through(self, offers: Sequence[Offer], link: Link, readers: Sequence[Reader] = ()) -> Level:
        """What some carriers would make of it. `readers`, by end, move the state that those follow."""
        layers = [Layer(offer.carrier, link, offer.client_end) for offer in offers]
        level = Level(self.origin, [*self.layers, *layers], (*self.tried, *offers))
        level.made = self.made
        for end, lowest, time in self.traffic:
            units: Iterable[Unit] = [lowest]
            for layer in layers:
                units = layer.lift(end, units, time)
            for unit in units:
                level.add(end, [unit], time)
                if readers and unit.kind == "gap":
                    readers[end].gap(0)
                elif readers and unit.kind == "message":
                    readers[end].feed(unit.payload)
        return level


class Detector:
    """Collects one connection's sample, and weighs it for each protocol that is still in question."""

    __slots__ = (
        "_built",
        "_doubts",
        "_games",
        "_has_ended",
        "_is_undecided",
        "_joined",
        "_limit",
        "_lone_head",
        "_origin",
        "_relayed",
        "_ruled_out",
        "_sessions",
        "_settings",
        "_size",
        "_weighed",
        "choice",
        "layers",
        "promising",
        "steps",
    )

    def __init__(
        self, origin: Origin, settings: Settings, games: Games, sessions: JoinedSessions, *, relayed: bool
    ) -> None:
        self._origin = origin
        self._settings = settings
        self._games = games
        self._sessions = sessions
        self._joined: Detection | None = None
        self._relayed = relayed
        """A relay knows its client, and wants each of the first chunks weighed as it comes."""
        self.layers: list[Layer] = []
        """The carriers that have been recognised. They have read every step."""
        self.choice = self._users_choice()
        self.steps: list[Step] = []
        self.promising = True
        """Whether some protocol has evidence, or there was no payload to weigh yet."""
        self._built: Level | None = None
        self._lone_head: bytes | None = None
        """The `head`, while it is one write."""
        self._size = 0
        self._limit = SAMPLE_BYTES
        self._weighed = 0
        self._has_ended = False
        self._ruled_out: tuple[tuple[str, int], ...] = ()
        """Each name and choice of client. A tuple costs nothing while it is empty, as it is for most."""
        self._is_undecided = False
        """Whether a carrier's handshake may have begun."""
        self._doubts = False
        """Whether a carrier has some evidence, but not enough."""

    @property
    def _level(self) -> Level:
        if self._built is None:
            self._built = Level(self._origin, self.layers)
            for step in self.steps:
                step.units = [transport_unit(step.call, step.arguments[1])]
                self._built.add(step.arguments[0], step.units, step.time)
        return self._built

    def rest(self) -> None:
        """Drop what can be made again from the first writes. Thousands of flows may wait for their next."""
        if self._built is None:
            return
        if len(self.steps) >= FIRST_WEIGHING or self.layers:
            self._built.rest()
            return
        self._built = None
        for step in self.steps:
            step.units = None

    def _users_choice(self) -> Choice | None:
        first, second = self._origin.addresses
        choice = self._settings.choice_for(self._origin.transport, (first.port, second.port))
        if choice or not self.layers:
            return choice
        return self._settings.forced if any(layer.carrier.is_game for layer in self.layers) else None

    def add(self, step: Step) -> None:
        """Add a write, a gap or a close."""
        self._size += step.size
        if not (self.steps or self.layers):
            self._lone_head = step.arguments[1] if type(step.arguments[1]) is bytes else None
        elif self._lone_head and step.call != "close" and step.arguments[0] == self.steps[0].arguments[0]:
            self._lone_head = None
        if self._built is None and len(self.steps) < FIRST_WEIGHING - 1 and not self.layers:
            self.steps.append(step)
            return
        level = self._level
        end, argument = step.arguments
        units = [transport_unit(step.call, argument)]
        for layer in self.layers:
            units = list(layer.lift(end, units, step.time))
        step.units = units
        self.steps.append(step)
        level.add(end, units, step.time)

    def push(self, carrier: Carrier, client_end: int = 0) -> None:
        """Put a carrier on the stack, and have it read all that has come."""
        layer = Layer(carrier, self._level.link(client_end), client_end)
        self.layers.append(layer)
        self._lone_head = None
        self._built = Level(self._origin, self.layers)
        for step in self.steps:
            step.units = list(layer.lift(step.arguments[0], step.units or (), step.time))
            self._level.add(step.arguments[0], step.units, step.time)
        self._ruled_out = ()
        self._weighed, self._limit = 0, LONG_SAMPLE_BYTES
        self.choice = self._users_choice()

    @property
    def head(self) -> bytes:
        """The first bytes of the end that spoke first."""
        if self._lone_head is not None:
            return self._lone_head
        sample = self._level.sample(self.steps[0].arguments[0]) if self.steps else None
        return (sample.head("client") or sample.head("server")) if sample else b""

    def conclude(self) -> Detection:
        """The answer for a flow that is over."""
        level, self._has_ended = self._level, True
        made = level.made = []
        if self._has_no_evidence(level):
            detection = self.no_game(known_protocol(self._origin.transport, self.head))
        else:
            detection = self.judge() or self.no_game()
        if detection.protocol is None and not self.layers:
            # Thousands of short flows may end at once, and the cycle collector comes seldom.
            for link in made:
                if link is not detection.sample.link:
                    dismantle(link)
        return detection

    def judge(self, *, impatient: bool = False) -> Detection | None:
        """The answer, or None to wait. When `impatient`, a likely protocol will do, but none needn't."""
        if self.choice == "raw":
            return self.no_game("raw")
        ended = self._has_ended
        if not (ended or impatient) and self._is_too_soon():
            return None
        is_early = len(self.steps) <= EAGER_CHUNKS
        if is_early or self._is_undecided or impatient or self._is_due(ended):
            while self._push_recognised(hurried=impatient or self._relayed or self._is_complete(ended)):
                pass
        if self._joined:
            return self._joined
        complete = self._is_complete(ended)
        hurried = complete or impatient
        if self._is_undecided and not hurried:
            return None
        is_plain = is_early and not (self.layers or self.choice)
        if is_plain and (label := known_protocol(self._origin.transport, self.head)):
            return self.no_game(label)
        count = self._level.payloads
        is_eager = (self._relayed or self.choice) and (is_early or self._weighed < count <= EAGER_CHUNKS)
        if not (hurried or is_eager or self._is_due(ended)):
            return None
        self._weighed = count
        return self._weigh(ended=ended, complete=complete, hurried=hurried)

    def chosen(self, *, now: bool) -> Detection | None:
        """What the user's choice gives with no more traffic, if it leaves no doubt or if it must be `now`."""
        self.choice = self._users_choice()
        if not isinstance(self.choice, Protocol):
            return self.no_game("raw") if self.choice else None
        may_poll = any(one.name in self.choice.transports for one in self._sessions.carriers)
        if now or (self.choice.declared and self._origin.transport == "tcp" and not may_poll):
            readings = list(self._readings(self._level, complete=False))
            return max(readings, key=self._score, default=None) if self.steps else next(iter(readings), None)
        return None

    def no_game(self, label: str | None = None) -> Detection:
        level = self._level
        end = self._client_ends(level)[0]
        if self.layers and not label:
            label = " in ".join(one.carrier.title or one.carrier.name for one in reversed(self.layers))
        link = level.unmarked_link(end) if self._has_ended else level.link(end)
        return Detection(None, Sample(link, ()), end, (), label or "unknown")

    def _is_too_soon(self) -> bool:
        """Whether all that has come is a few short writes, and nothing is gained by asking about them now."""
        if self._relayed or self.choice or self.layers or not 0 < self._size < SAMPLE_BYTES:
            return False
        transport, steps = self._origin.transport, self.steps
        if len(steps) >= FIRST_WEIGHING or known_protocol(transport, self.head):
            return False
        for carrier in self._settings.registry.carriers_on("tcp", True) if transport == "tcp" else ():
            for step in steps if carrier.standalone else ():
                if step.call != "feed" or carrier.first_bytes.match(step.arguments[1]):
                    return False
        return True

    def _has_no_evidence(self, level: Level) -> bool:
        """The short path for a short flow that is over. Most are no game, and show that at the first look."""
        if self.choice or self.layers or self._weighed or self._settings.presumed or not level.payloads:
            return False
        registry, ends = self._settings.registry, self._client_ends(level, by_port=True)
        samples = {}
        for end in ends:
            sample = samples[end] = level.sample(end, complete=True)
            for carrier in registry.carriers_on(level.name, level.is_stream):
                for evidence, variant in carrier.candidates(sample):
                    if evidence > 0 or not variant.standalone:
                        return False
        may_be_expected = registry.added or self._games.has_joinable
        for protocol in registry.protocols_on(level.name, level.is_stream):
            for end in ends if len(ends) == 1 else self._client_ends(level, protocol):
                sample = samples[end]
                if may_be_expected and (
                    protocol.name in registry.added or self._games.is_familiar(protocol, sample.link)
                ):
                    return False
                if protocol.recognise(sample) >= LIKELY - PORT_HINT:
                    return False
        return True

    def _is_complete(self, ended: bool) -> bool:
        if ended:
            return True
        limit = LONG_SAMPLE_BYTES if self._is_undecided else self._limit
        is_long = self._level.payloads >= SAMPLE_CHUNKS or len(self.steps) >= SAMPLE_STEPS
        return is_long or (self._size >= limit and not self._awaits_first_message())

    def _awaits_first_message(self) -> bool:
        """It may be long, such as a map, and on reliable UDP many datagrams may wait behind a lost one."""
        if self._level.payloads or not self.layers:
            return False
        return self.layers[0].carrier.reliable or max(map(self.layers[-1].pending, (0, 1))) > SAMPLE_BYTES

    def _is_due(self, ended: bool) -> bool:
        return self._level.payloads >= max(FIRST_WEIGHING, 1.5 * self._weighed) or self._is_complete(ended)

    # Carriers

    def _push_recognised(self, *, hurried: bool) -> bool:
        level = self._level
        self._is_undecided = False
        carriers = [carrier for carrier in self._carriers_on(level) if carrier.standalone]
        offers = [offer for offer in self._offers(level, carriers) if offer.carrier.standalone]
        best = max(offers, key=lambda offer: offer.evidence, default=None)
        is_datagrams = level.name == "udp"
        self._doubts = best is not None and (best.evidence > 0 or is_datagrams)
        if best is None or best.evidence < (LIKELY if hurried else CERTAIN):
            return False
        if is_datagrams and self._is_declared_whole(best.carrier):
            self._doubts = False
            return False
        link = level.link(best.client_end)
        handshake = (unit for _, unit, _ in level.traffic if unit.handshake)
        if joined := self._sessions.find(best.carrier, handshake, link):
            self._joined = Detection(joined.protocol, Sample(joined.link, ()), best.client_end, joined=joined)
            return False
        self.push(best.carrier, best.client_end)
        return True

    def _carriers_on(self, level: Level) -> list[Carrier]:
        carriers = self._settings.registry.carriers_on(level.name, level.is_stream)
        return list(filter(level.takes, carriers)) if level.layers else carriers

    def _offers(self, level: Level, carriers: Sequence[Carrier]) -> list[Offer]:
        found: list[Offer] = []
        if not carriers or len(level.layers) >= MAX_LAYERS:
            return found
        for end in self._client_ends(level, by_port=True):
            for carrier in carriers:
                if level.tried or (carrier.name, end) not in self._ruled_out:
                    offers, is_undecided = level.offers(carrier, end, self._has_ended and not self.choice)
                    if not (offers or level.tried) and level.payloads:
                        self._ruled_out += ((carrier.name, end),)
                    self._is_undecided |= is_undecided and not level.tried
                    found += offers
        return found

    def _is_declared_whole(self, carrier: Carrier) -> bool:
        """Whether a user's protocol describes these datagrams, with the carrier's headers and all."""
        return any(
            reading.protocol
            and reading.protocol.name in self._settings.registry.added
            and carrier.name not in reading.protocol.transports
            and self._score(reading) >= LIKELY
            for reading in self._readings(self._level, complete=False)
        )

    # Protocols

    def _weigh(self, *, ended: bool, complete: bool, hurried: bool) -> Detection | None:
        """A declared protocol wins over a format with no declaration, so the latter may have to wait."""
        forced = self.choice if isinstance(self.choice, Protocol) else None
        is_oriented = self._level.from_start or self._origin.transport == "udp"
        best: dict[bool, tuple[float, Detection]] = {}
        wants_more = weighed = is_expected = False

        is_unreadable = not (self.layers or forced) and is_noise(
            [unit.payload for _, unit, _ in self._level.traffic if unit.payload]
        )

        def is_wanted(protocol: Protocol) -> bool:
            """A format can't win against a declared protocol that is likely, nor be found in noise."""
            if protocol.declared:
                return True
            is_beaten = True in best and best[True][0] >= LIKELY and not self._settings.presumed
            return not (is_beaten or is_unreadable)

        for reading in self._readings(self._level, hurried, is_wanted):
            assert reading.protocol is not None
            declared = reading.protocol.declared
            if (
                forced
                and declared
                and is_oriented
                and (hurried or reading.tried or not self._may_be_carried())
            ):
                return reading
            score = self._score(reading)
            if declared not in best or score > best[declared][0]:
                best[declared] = score, reading
            wants_more |= reading.sample.wants_more
            weighed |= bool(reading.sample.chunks)
            is_expected |= declared and reading.sample.expected
        declared_score = best[True][0] if True in best else 0.0
        score, reading_ = best.get(declared_score >= LIKELY or False not in best, (0.0, None))
        top = max(score, declared_score)
        self.promising = top > 0 or self._is_undecided or self._doubts or (bool(best) and not weighed)

        if self._settings.presumed and not forced and (presumed := self._presumed(best, hurried=hurried)):
            self.choice = presumed
            self._level.rest()
            self._ruled_out = ()
            return self._weigh(ended=ended, complete=complete, hurried=True)

        has_rival = False in best and declared_score < LIKELY and (declared_score > 0 or is_expected)
        enough = CERTAIN
        if hurried or (self._relayed and not has_rival and declared_score < LIKELY):
            enough = LIKELY
        is_chosen = forced and (hurried or (is_oriented and (score > 0 or forced.name == self._level.name)))
        if reading_ and (is_chosen or (score >= enough and (hurried or not has_rival))):
            return reading_
        if complete and wants_more and not ended and self._limit <= self._size < LONG_SAMPLE_BYTES:
            self._limit = min(2 * self._size, LONG_SAMPLE_BYTES)
            return None
        is_hopeless = hurried and top <= 0 and self._level.payloads >= UNKNOWN_PAYLOADS
        if complete or not (best or self._doubts):
            return self._carrier_alone() or self.no_game()
        return self._carrier_alone() if is_hopeless else None

    def _presumed(self, best: dict[bool, tuple[float, Detection]], *, hurried: bool) -> Protocol | None:
        """A protocol that the rules suggest, if it leads, or if nothing else fits the first writes."""
        names, level = self._settings.presumed, self._level
        score, leader = max(best.values(), key=lambda one: one[0], default=(0.0, None))
        if leader and leader.protocol and score >= LIKELY:
            return leader.protocol if leader.protocol.name in names else None
        if len(names) != 1 or not _rides(protocol := self._settings.registry[min(names)], level):
            return None
        has_rival = self._doubts or (False in best and best[False][0] > 0)
        is_overdue = not has_rival and (hurried or level.payloads >= FIRST_WEIGHING)
        return protocol if level.payloads and (is_overdue or _reads_cleanly(protocol, level)) else None

    def _may_be_carried(self) -> bool:
        """Whether a carrier may yet turn out to be beneath the user's choice."""
        return any(
            offer.evidence > 0
            for offer in self._offers(self._level, self._carriers_on(self._level))
            if offer.carrier.standalone
        )

    def _carrier_alone(self) -> Detection | None:
        for layer in reversed(self.layers):
            if layer.carrier.is_game:
                return self.no_game()._replace(
                    protocol=self._settings.registry.unknown_payloads[layer.carrier.name]
                )
        return None

    def _client_ends(
        self, level: Level, protocol: Protocol | None = None, *, by_port: bool = False
    ) -> Sequence[int]:
        """The ends that may be the client, the likelier first."""
        if self._relayed or self._origin.from_start:
            return (0,)
        if level.layers:
            likelier = level.layers[-1].client_end
            is_known = level.from_start or self._origin.transport == "tcp"
        else:
            likelier = self._client_by_port(protocol) if by_port or self._origin.transport == "tcp" else 0
            is_known = False
        return (likelier,) if is_known or (protocol and not protocol.has_sides) else (likelier, 1 - likelier)

    def _client_by_port(self, protocol: Protocol | None) -> int:
        """With no handshake, the server is on the protocol's port, or else on the lower one."""
        ports = self._origin.addresses[0].port, self._origin.addresses[1].port
        servers: list[Container[int | None]] = [chosen for _, chosen, _ in self._settings.by_port]
        servers += [protocol.transports.values()] if protocol else []
        for end in (0, 1):
            for known in servers:
                if ports[1 - end] in known:
                    return end
        return int(ports[0] < ports[1] and ports[0] < FIRST_EPHEMERAL_PORT)

    def _readings(
        self, level: Level, complete: bool, is_wanted: Callable[[Protocol], bool] = lambda _: True
    ) -> Iterator[Detection]:
        """Each protocol, stack and choice of client that may explain the sample, the likelier first."""
        registry = self._settings.registry
        forced = self.choice if isinstance(self.choice, Protocol) else None
        carriers = self._carriers_on(level)
        is_named = forced and any(one.name in forced.transports for one in carriers)
        may_be_stream = level.layers and self._offers(level, [c for c in carriers if c.name == level.name])
        riders = registry.protocols_on(level.name, level.is_stream)
        if forced:
            riders = [forced] if _rides(forced, level) or not (is_named or level.tried) else []
        may_be_wrapped = not (forced or level.from_start) and level.is_stream
        for protocol in riders if forced else filter(is_wanted, riders):
            if may_be_stream and _is_for_streams(protocol):
                continue
            if may_be_wrapped and _is_binary_format(protocol) and self._seems_wrapped(level):
                continue
            for end in self._client_ends(level, protocol):
                if level.tried or (protocol.name, end) not in self._ruled_out:
                    yield Detection(protocol, _sample_for(protocol, level, end, complete), end, level.tried)

        if not forced and not any(map(is_wanted, registry.formats)):
            listed = {name for protocol in registry if protocol.declared for name in protocol.transports}
            if all(one.standalone or one.name not in listed for one in registry.carriers):
                # What is only tried out could lead to no protocol that is still wanted.
                carriers = [one for one in carriers if one.standalone]
        offers = self._offers(level, carriers)
        weak = [
            one for one in offers if not one.carrier.standalone or (level.tried and one.evidence >= LIKELY)
        ]
        # The user's choice implies its carrier, even one for which there is no evidence.
        if (
            forced
            and not _rides(forced, level)
            and not any(one.carrier.name in forced.transports for one in weak)
        ):
            implied = [one for one in offers if one.carrier.name in forced.transports]
            weak += sorted(implied, key=lambda offer: -offer.evidence)[:1]
        for offer in sorted(weak, key=lambda offer: -offer.evidence):
            above = level.through([offer], level.link(offer.client_end))
            # A flow that is over can't be recognised through a carrier out of which nothing came.
            if above.payloads or forced or not self._has_ended:
                yield from self._readings(above, complete, is_wanted)

    def _seems_wrapped(self, level: Level) -> bool:
        """In mid-stream, a carrier's headers and what they hold may pass for a binary format's values."""
        offers = self._offers(level, self._carriers_on(level))
        return any(one.evidence >= LIKELY and not one.carrier.standalone for one in offers)

    def _score(self, reading: Detection) -> float:
        protocol, sample = reading.protocol, reading.sample
        assert protocol is not None
        link = sample.link
        sample.familiar = self._games.is_familiar(protocol, link)
        sample.expected = protocol.name in self._settings.registry.added
        evidence = protocol.recognise(sample) if sample.chunks or sample.familiar else 0.0
        if evidence < 0 and not (self.choice or reading.tried):
            self._ruled_out += ((protocol.name, reading.client_end),)
        if evidence <= 0:
            return 0.0
        if not _is_marked(link):
            # It may become the connection's, so no other protocol may read on it.
            sample.link = link.afresh()
        ports = [link.server.address.port] + ([link.client.address.port] if link.transport == "udp" else [])
        evidence += PORT_HINT * (protocol.transports.get(link.transport) in ports)
        return evidence + FAMILIAR_HINT * sample.familiar


def _is_marked(link: Link) -> bool:
    """Whether a reader has left anything on it."""
    one, other = link.client, link.server
    return bool(one.codec or other.codec or one.dialect or other.dialect or one.state or other.state)


def _rides(protocol: Protocol, level: Level) -> bool:
    return rides(protocol, level.name, level.is_stream)


def _is_binary_format(protocol: Protocol) -> bool:
    return not protocol.declared and protocol.message_type() == "binary"


def _reads_cleanly(protocol: Protocol, level: Level) -> bool:
    sample = _sample_for(protocol, level, 0, complete=False)
    readers = [protocol.reader(sample.link.peer(side)) for side in SIDES]
    return not any(
        isinstance(piece, Data)
        for one in readers
        for pieces, _ in read_sample(protocol, one, sample)
        for piece in pieces
    )


def _is_for_streams(protocol: Protocol) -> bool:
    """Whether it finds its messages' ends itself, and so loses nothing if messages are read as a stream."""
    if protocol.carriers:
        return "stream" in protocol.carriers[0].runs_on
    fields = [message.declaration.fields for message in protocol.messages]
    has_lengths = all(any(isinstance(field, Length) for field in some) for some in fields)
    return protocol.declared and (has_lengths or "tcp" in protocol.transports)


def _sample_for(protocol: Protocol, level: Level, client_end: int, complete: bool) -> Sample:
    """The sample, through the protocol's own framing and compression."""
    if not protocol.carriers:
        return level.sample(client_end, complete)
    link = level.link(client_end)
    is_followed = any(carrier.follows for carrier in protocol.carriers)
    readers = [protocol.reader(link.peer(SIDES[end ^ client_end])) for end in (0, 1) if is_followed]
    level = level.through([Offer(0.0, carrier, client_end) for carrier in protocol.carriers], link, readers)
    sample = level.sample(client_end, complete)
    sample.link.transport = link.transport
    sample.wants_more = any(one.pending(end) > SAMPLE_BYTES // 2 for one in level.layers for end in (0, 1))
    return sample
