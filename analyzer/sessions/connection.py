"""One connection on its way through the engine.

    bytes → openings → TLS → openings → carriers → decoder

Until the protocol is known, each write is kept as a step. The decoder then runs those steps, so the events
are the same however long detection took. Live traffic can't wait for that, and gets provisional events
meanwhile, from a decoder with no protocol.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import inf
from typing import TYPE_CHECKING, Literal

from analyzer.sessions.carried import CarriedDecoder, JoinedDecoder
from analyzer.sessions.context import EngineContext
from analyzer.sessions.decoder import Decoder
from analyzer.sessions.detection import Detection, Detector
from analyzer.sessions.events import Channel, Event, Game, Interference, JoinedSession, Meter
from analyzer.sessions.games import OtherFlow
from analyzer.sessions.openings import Arrival, OpeningSplitter, may_begin_opening
from analyzer.sessions.short_path import Feed, feed_for
from analyzer.sessions.steps import Origin, Step
from analyzer.transport.stream import Closing, TcpHealth
from analyzer.transport.tls.records import looks_like_tls
from dissectors.toolkit import Fault, Link, Message, Protocol, Sample
from dissectors.toolkit.carrying.carrier import Carrier, Layer, Unit
from dissectors.toolkit.peers import dismantle

if TYPE_CHECKING:
    from analyzer.transport.tls.layer import TlsLayer
    from analyzer.transport.tls.plaintext import Gap

NO_KEYS = "no key log was given"
LEAST_HEADERS = {("udp", False): 28, ("tcp", False): 40, ("udp", True): 48, ("tcp", True): 60}
"""The bytes of a packet's headers, by transport and by whether it is on IPv6."""
_NO_SAMPLE = Sample(Link.nowhere("tcp"), ())
"""This sample is shared by the flows that are no game, of which thousands may be open."""
PROMISING_SECONDS = 3.0
"""How long live bytes that may yet be a game's wait, before they are shown undecoded."""
LATE_OPENING_UNITS = 64
"""How many units of openings are kept to be shown with the game that follows them."""


class Connection:
    """The engine's `Stream`."""

    __slots__ = (
        "_decrypted",
        "_detector",
        "_direct",
        "_engine",
        "_feeds",
        "_has_lent_number",
        "_judged",
        "_late",
        "_layers",
        "_least_header",
        "_may_open",
        "_metered_game",
        "_meters",
        "_other",
        "_polled",
        "_preview",
        "_provisional",
        "_shown",
        "_splitters",
        "_tls",
        "_tls_possible",
        "decoder",
        "detection",
        "events",
        "health",
        "is_aside",
        "origin",
        "poll_decoder",
        "tls",
        "unwanted_bytes",
        "wanted",
    )

    def __init__(self, engine: EngineContext, origin: Origin, time: float, frame: int) -> None:
        self.origin = origin
        self.wanted = True
        self.unwanted_bytes = 0
        self.health: TcpHealth | None = None
        self.detection: Detection | None = None
        self.decoder: Decoder | None = None
        self.events = [] if engine.relaying else engine.events
        """Where its events go. A relay takes them from here after each call."""
        self.tls = False
        """Whether a relay has taken TLS off these bytes."""
        self.is_aside = False
        """Whether it has carried only other traffic so far, so that no other connection waits for it."""
        self._engine = engine
        self._detector: Detector | None = None
        self._layers: Sequence[Layer] = ()
        """The carriers that were recognised, until the decoder has them."""
        self._direct = False
        """Whether bytes can go straight to the decoder."""
        self._feeds: Sequence[Feed] = ()
        """The decoder's `feed` for each end."""
        self._late: list[Step] = []
        """Steps whose turn came during detection."""
        self._preview: Decoder | None = None
        self._shown = self._judged = 0
        """How many late steps have been shown with no protocol, and how many a relay has seen so."""
        self._other: str | None = None
        """The name of the other traffic that it has carried."""
        self._polled: JoinedSession | None = None
        self.poll_decoder: JoinedDecoder | None = None
        """The session of its latest poll, and once that has had its turn, the decoder for it."""
        self._has_lent_number = False
        self._provisional: Sequence[Event] = ()
        """What a relay has yet to see of the steps before `_judged`."""
        self._splitters: tuple[OpeningSplitter | None, OpeningSplitter | None] = (None, None)
        """One splitter is for the bytes as they come, and one for those that TLS gives."""
        self._may_open = self._has_openings()
        """Whether the first write is yet to come, and may need the first splitter."""
        self._tls: TlsLayer | None = None
        self._tls_possible = origin.transport == "tcp" and not engine.relaying
        self._decrypted = False
        self._meters: Sequence[Meter] = Meter(), Meter()
        """Each end has a meter. They are its own until it joins a game, and then the game's."""
        self._metered_game: Game | None = None
        self._least_header = LEAST_HEADERS[origin.transport, ":" in origin.addresses[0].host]
        self._submit(Step("open", (), time, frame))

    def feed(self, end: int, data: bytes, time: float, frame: int, units: list[Unit] | None = None) -> None:
        """A relay gives the `units` if it has had the only carrier read the bytes already."""
        meter = self._meters[end]
        meter.bytes += len(data)
        meter.headers += self._least_header
        if units is not None:
            assert isinstance(self.decoder, CarriedDecoder)
            self.decoder.feed(end, data, time, frame, units)
        elif self._direct and not self._engine.held:
            self._feeds[end](data, time, frame)
        elif self._decrypted and self._tls and self.decoder and not (self._splitters[0] or self.is_aside):
            self.unwanted_bytes += len(data)
            self._decrypt(end, data, time, frame)
        else:
            self.unwanted_bytes += len(data)
            splitter = self._splitters[0]
            if not (splitter and self._ignores_other() and splitter.skips(end, len(data))):
                self._split_opening(Arrival(end, data, time, frame), decrypted=False)

    def gap(self, end: int, length: int, time: float, frame: int) -> None:
        self._split_opening(Arrival(end, length, time, frame), decrypted=False)

    def fault(self, end: int, fault: Fault, time: float, frame: int) -> None:
        self._submit(Step("fault", (end, fault), time, frame))

    def close(self, end: int, how: Closing, time: float, frame: int) -> None:
        self._finish_direction(end, time, frame, closed=True)
        step = Step("close", (end, how), time, frame)
        if self._detector and self._detector.steps and (self._decrypted or not self._tls):
            self._detector.add(step)
        self._submit(step)

    def finish(self, time: float, frame: int) -> None:
        for end in (0, 1) if any(self._splitters) else ():
            self._finish_direction(end, time, frame, closed=False)
        if self.detection is None:
            detector = self._get_detector()
            label = "TLS" if self._tls and not self._decrypted else None if detector.steps else self._other
            label = label or (None if detector.steps or self._shows_silence() else "unknown")
            self._decide(detector.no_game(label) if label else detector.conclude())
        if self.wanted:
            self._submit(Step("finish", (), time, frame))
        assert self.detection is not None
        if self.detection.protocol is None and (self.unwanted_bytes > 0 or not self._polled):
            number, transport, addresses = self.origin[:3]
            client_end, label = self.detection.client_end, self.detection.label
            client, server = addresses[client_end], addresses[1 - client_end]
            self._engine.other.add(OtherFlow(self.unwanted_bytes, number, transport, client, server, label))

    def altered(self, end: int, sent: Message | bytes, how: Interference, time: float, frame: int) -> None:
        """A relay has interfered with what this end sent, or has sent something in its name."""
        if self.poll_decoder and self.is_aside and not self._engine.held:
            self.poll_decoder.altered(end, sent, how, time, frame)
        elif self._direct and self.decoder and not self._engine.held:
            self.decoder.altered(end, sent, how, time, frame)
        else:
            self._submit(Step("altered", (end, sent, how), time, frame))

    def hurry(self, now: float) -> None:
        """Live traffic can't wait for certainty. Take a likely protocol, or show the bytes meanwhile."""
        engine = self._engine
        for decrypted, splitter in enumerate(self._splitters):
            # A SOCKS server answers only once it has connected.
            if (
                splitter
                and (holder := splitter.holder)
                and holder.is_promising
                and now < holder.since + PROMISING_SECONDS
            ):
                engine.undecided[self] = now
                return
            if splitter:
                self._pass(splitter.release(), decrypted=bool(decrypted))
        engine.undecided.pop(self, None)
        if self.detection or (self._tls and not self._decrypted):
            return
        detector = self._get_detector()
        if detector.steps or (not self._other and self._shows_silence()):
            self._decide(detector.judge(impatient=True))
        if self.detection is not None or not self._is_shown_undecoded():
            return
        engine.release(before=inf)
        if not self._shown and detector.promising and now - self._late[0].time < PROMISING_SECONDS:
            engine.undecided[self] = now
        else:
            self._show_late()

    def run(self, step: Step) -> None:
        """It is this step's turn."""
        if step.call == "joined":
            self._run_poll(step)
        elif self.detection is None:
            self._late.append(step)
            if step.call == "opening" and (self.is_aside or len(self._late) > LATE_OPENING_UNITS):
                self._let_go_of_opening()
        elif self.wanted and self._is_current(step):
            (self.decoder or self._start_decoder(self.detection)).run(step)

    # For a relay, which has made the connection and must act on each write as it comes.

    def announce(self, time: float, carriers: Sequence[Carrier] = (), *, now: bool = False) -> None:
        """Take the carriers that are known to be there, and the protocol if the user has chosen one.

        If it depends on the traffic how that protocol travels, the choice waits, unless it must be `now`.
        """
        detector = self._get_detector()
        for carrier in carriers[len(detector.layers) :]:
            detector.push(carrier)
        self._engine.undecided.setdefault(self, time)
        self._decide(detector.chosen(now=now))

    def intercepted(self, carrier: Carrier, time: float) -> None:
        """A recording says that a proxy acknowledged and renumbered this carrier's pieces from here on."""
        if self.detection is None:
            self.announce(time, [carrier])
        layers = self.decoder.channel.stack.layers if self.decoder else self._layers
        for layer in (self._detector.layers if self._detector else layers)[:1]:
            layer.reader.intercepted = True

    @property
    def current_decoder(self) -> Decoder:
        """The decoder, that of its polls, or during detection one that has the carriers but no protocol."""
        return self.decoder or (self.poll_decoder if self.is_aside else None) or self._get_preview()

    def _get_preview(self) -> Decoder:
        detector = self._get_detector()
        if self._preview is None or len(self._preview.channel.layers) != len(detector.layers):
            self._preview = self._make_decoder(detector.no_game(), detector.layers, [])
        return self._preview

    def provisional_events(self) -> list[Event]:
        """The events, with no protocol, of what has come during detection since the last call."""
        steps, self._judged = self._late[self._judged :], len(self._late)
        earlier, self._provisional = self._provisional, ()
        return [*earlier, *self._previewed(steps)]

    def pending(self, end: int) -> int:
        """How many of this end's bytes are in no event yet, and in no unit of the bottom carrier."""
        decoder = self.current_decoder
        if decoder is self.poll_decoder:
            held = 0
        elif layers := decoder.channel.stack.layers:
            held = layers[0].pending(end)
        else:
            held = reader.pending if (reader := decoder.directions[end].reader) else 0
        return held + splitter.pending(end) if (splitter := self._splitters[0]) else held

    def awaits_rest(self, end: int) -> bool:
        """Whether those bytes are surely part of a unit, so that they may be kept back for long."""
        if (splitter := self._splitters[0]) and splitter.pending(end):
            return splitter.awaits_rest(end)
        layers = self.current_decoder.channel.stack.layers
        return bool(layers) and layers[0].reader.awaits_rest(end)

    @property
    def may_be_opening(self) -> bool:
        """Whether the bytes in doubt look like an opening, whose sender is waiting for an answer."""
        holder = self._splitters[0] and self._splitters[0].holder
        return bool(holder and holder.is_promising)

    def stop_decoding(self) -> None:
        """A protocol's own code has failed. From now on, each write is one `data` event."""
        engine, old = self._engine, self.decoder
        if old:
            engine.watched.pop(old, None)
            for end in (0, 1):
                engine.waiting.pop((old, end), None)
        engine.undecided.pop(self, None)
        self.events.clear()
        self._detector, self._late, self._splitters, self._may_open = None, [], (None, None), False
        self.detection = Detection(None, Sample(self.origin.link(self.origin.transport, 0), ()), 0)
        self._use(self._make_decoder(self.detection, (), self.events))
        self._direct = True

    # From the transport to a step

    def _has_openings(self) -> bool:
        settings = self._engine.settings
        return (
            self.origin.transport == "tcp" and bool(settings.registry.openings) and settings.forced != "raw"
        )

    def _new_splitter(self) -> OpeningSplitter:
        return OpeningSplitter(self._engine.settings.registry.openings, self.origin.link("tcp", 0))

    def _split_opening(self, arrival: Arrival, *, decrypted: bool) -> None:
        if self._may_open:
            self._may_open = False
            if may_begin_opening(self._engine.settings.registry.openings, arrival.content):
                self._splitters = self._new_splitter(), None
            else:
                self._go_direct()
        if splitter := self._splitters[decrypted]:
            self._pass(splitter.feed(arrival), decrypted=decrypted)
            if splitter.holder:
                self._engine.undecided.setdefault(self, arrival.time)
        else:
            self._pass((arrival,), decrypted=decrypted)

    def _pass(self, arrivals: Iterable[Arrival], *, decrypted: bool) -> None:
        for end, content, time, frame in arrivals:
            if isinstance(content, Unit):
                self._take_opening(end, content, time, frame)
                continue
            call: Literal["feed", "gap"] = "gap" if isinstance(content, int) else "feed"
            step = Step(call, (end, content), time, frame, decrypted)
            self.is_aside = False
            if decrypted or not self._tls:
                self._sample(step)
                continue
            if not self._decrypted and self._engine.settings.show_all:
                self._submit(step)
            self._decrypt(end, content, time, frame)
        if (splitter := self._splitters[decrypted]) and splitter.is_over:
            self._splitters = (self._splitters[0], None) if decrypted else (None, self._splitters[1])
            self._go_direct()

    def _take_opening(self, end: int, unit: Unit, time: float, frame: int) -> None:
        if unit.kind == "gap":
            if self._polled:
                self._submit(Step("joined", (end, unit, self._polled), time, frame))
            return
        is_polled = unit.kind in ("message", "data") and self._join(unit)
        if is_polled or (unit.kind == "message" and not unit.payload):
            self.unwanted_bytes -= len(unit.wire)
        if unit.kind != "control" and not is_polled:
            unit.kind, unit.payload = "other", unit.wire
            if self._engine.on_other:
                self._engine.on_other(self.origin.number, end ^ unit.layer.client_end, unit.wire)
        if (
            unit.kind != "control"
            and self.detection is None
            and not (self._detector and self._detector.steps)
        ):
            self._other, self.is_aside = unit.layer.carrier.title or unit.layer.carrier.name, True
            self._engine.release()
        if is_polled:
            self._submit(Step("joined", (end, unit, self._polled), time, frame))
        elif unit.kind == "control" or not self._ignores_other():
            self._submit(Step("opening", (end, unit), time, frame))

    def _ignores_other(self) -> bool:
        """Whether nobody wants the pages that it carries."""
        engine = self._engine
        return self.is_aside and not (engine.shows_absorbed or engine.settings.shows_other)

    def _join(self, unit: Unit) -> bool:
        """Find the session that a poll belongs to. Returns whether there is one."""
        engine, link = self._engine, self.origin.link("tcp", unit.layer.client_end)
        choice = engine.settings.choice_for("tcp", (link.client.address.port, link.server.address.port))
        joined, is_new = (None, False) if self.detection else engine.joined.of(unit, link, choice)
        if joined and is_new:
            # A session takes its first connection's number, unless an earlier session has taken that.
            if self._has_lent_number:
                joined.link.number = engine.connections
                engine.connections += 1
            self._has_lent_number = True
        self._polled = joined or self._polled
        return joined is not None

    def _run_poll(self, step: Step) -> None:
        _, unit, joined = step.arguments
        decoder = self.poll_decoder
        if decoder is None or decoder.joined is not joined:
            found = Detection(joined.protocol, Sample(joined.link, ()), unit.layer.client_end, joined=joined)
            made = self._make_decoder(found, [unit.layer], self.events)
            assert isinstance(made, JoinedDecoder)
            decoder = self.poll_decoder = made
        start = len(self.events)
        decoder.run(step)
        if self._engine.relaying and self.detection is None:
            self._provisional = self.provisional_events() + self.events[start:]

    def _finish_direction(self, end: int, time: float, frame: int, *, closed: bool) -> None:
        if splitter := self._splitters[0]:
            self._pass(splitter.finish(end, time, frame, closed=closed), decrypted=False)
        if self._tls and closed:
            self._take_plaintext(end, self._tls.finish(end), time, frame)
        if splitter := self._splitters[1]:
            self._pass(splitter.finish(end, time, frame, closed=closed), decrypted=True)

    def _sample(self, step: Step) -> None:
        if self.detection is not None:
            self._submit(step)
            return
        detector, keys = self._get_detector(), self._engine.settings.keys
        detector.add(step)
        self._submit(step)
        self._engine.undecided.setdefault(self, step.time)
        if self._tls_possible and (keys is not None or detector.choice != "raw"):
            encrypted = looks_like_tls(detector.head)
            if encrypted is None and len(detector.steps) < 8:
                return
            self._tls_possible = False
            keys = self._engine.settings.all_keys() if encrypted else None
            if encrypted and keys is None:
                self._give_up_decrypting(NO_KEYS)
                return
            if encrypted and keys is not None:
                from analyzer.transport.tls.layer import TlsLayer

                self._tls, self._detector = TlsLayer(keys), None
                self._splitters = self._splitters[0], self._new_splitter() if self._has_openings() else None
                for earlier in detector.steps:
                    earlier.units = None
                    if earlier.call != "close":
                        self._decrypt(earlier.arguments[0], earlier.arguments[1], earlier.time, step.frame)
                return
        self._decide(detector.judge())
        if self.detection is None and not self._engine.relaying:
            detector.rest()

    def _decrypt(self, end: int, data: bytes | int, time: float, frame: int) -> None:
        if tls := self._tls:
            results = tls.gap(end, data) if isinstance(data, int) else tls.feed(end, data)
            self._take_plaintext(end, results, time, frame)
            if tls.locked and not self._decrypted:
                self._give_up_decrypting(tls.locked)

    def _take_plaintext(self, end: int, results: list[bytes | Gap | Fault], time: float, frame: int) -> None:
        for result in results:
            if isinstance(result, Fault):
                self.fault(end, result, time, frame)
            elif (
                type(result) is bytes
                and self._decrypted
                and self.decoder
                and not (self._engine.held or self._splitters[1])
            ):
                self._feeds[end](result, time, frame)
            else:
                self._decrypted = True
                data = result if isinstance(result, bytes) else result.length
                self._split_opening(Arrival(end, data, time, frame), decrypted=True)

    def _give_up_decrypting(self, reason: str) -> None:
        self._tls = None
        self._engine.other.locked[reason] += 1
        self._decide(self._get_detector().no_game("TLS"))

    # From a step to events

    def _get_detector(self) -> Detector:
        if self._detector is None:
            engine = self._engine
            self._detector = Detector(
                self.origin, engine.settings, engine.games, engine.joined, relayed=engine.relaying
            )
        return self._detector

    def _decide(self, detection: Detection | None) -> None:
        if detection is None:
            return
        engine, layers = self._engine, self._get_detector().layers
        self.detection, self._detector, self._preview = detection, None, None
        if not (self._splitters[0] and self._splitters[0].holder):
            engine.undecided.pop(self, None)
        if detection.protocol:
            engine.games.remember(detection.protocol, detection.sample.link)
        self.wanted = bool(detection.protocol) or self._is_shown_undecoded() or detection.label == "raw"
        if self.wanted:
            self._layers = layers
        else:
            dismantle(detection.sample.link)
            self.detection = Detection(None, _NO_SAMPLE, detection.client_end, (), detection.label)
        late, self._late = self._late, []
        start = len(self.events)
        for count, step in enumerate(late, 1):
            self.run(step)
            if count == self._shown:
                # These were shown already, and ran again only to bring the decoder up to date.
                del self.events[start:]
        engine.release()

    def _submit(self, step: Step) -> None:
        engine = self._engine
        if not self.wanted:
            return
        if engine.held or (self.detection is None and not (engine.relaying or self.is_aside)):
            engine.hold(self, step)
        else:
            self.run(step)

    def _is_shown_undecoded(self) -> bool:
        settings = self._engine.settings
        return settings.shows_other if self.is_aside else settings.show_all

    def _shows_silence(self) -> bool:
        """Whether a connection with no traffic may count as the user's choice. A browser opens spare ones."""
        choice = self._get_detector().choice
        return not isinstance(choice, Protocol) or choice.declared

    def _is_current(self, step: Step) -> bool:
        """Encrypted bytes are shown only if nothing could be decrypted."""
        return step.decrypted == self._decrypted or (step.call != "feed" and step.call != "gap")

    def _previewed(self, steps: list[Step]) -> list[Event]:
        decoder = self._get_preview()
        for step in steps:
            if step.call != "finish" and self._is_current(step):
                decoder.run(step)
        events = decoder.events[:]
        decoder.events.clear()
        return events

    def _show_late(self) -> None:
        self.events += self._previewed(self._late[self._shown :])
        self._shown = len(self._late)

    def _let_go_of_opening(self) -> None:
        """Other traffic may go on for ever, so it isn't kept for a game that may follow."""
        # A relay has yet to see the latest steps.
        late = self._late[: self._judged if self._engine.relaying else None]
        if self._engine.settings.shows_other:
            self.events += self._previewed(late[self._shown :])
            self._shown = len(late)
        kept = [step for step in late if step.call != "opening"]
        dropped = len(late) - len(kept)
        self._late[: len(late)] = kept
        self._shown, self._judged = min(self._shown, len(kept)), max(self._judged - dropped, 0)

    def _start_decoder(self, detection: Detection) -> Decoder:
        self._use(decoder := self._make_decoder(detection, self._layers, self.events))
        self._go_direct()
        # The sample has done its work, and a long game shouldn't keep it.
        detection.sample.chunks = detection.sample.units = self._layers = ()
        return decoder

    def _use(self, decoder: Decoder) -> None:
        self.decoder, self._feeds = decoder, (feed_for(decoder, 0), feed_for(decoder, 1))

    def _meter_for(self, game: Game, client_end: int) -> None:
        meters = [game.meters["client" if end == client_end else "server"] for end in (0, 1)]
        if self._metered_game is None:
            for meter, own in zip(meters, self._meters, strict=True):
                meter.bytes += own.bytes
                meter.headers += own.headers
        self._meters, self._metered_game = meters, game

    def _go_direct(self) -> None:
        if self.decoder and self.decoder.game and not (self._tls or self._splitters[0] or self._may_open):
            self._direct = True

    def _make_decoder(
        self, detection: Detection, recognised: Sequence[Layer], events: list[Event]
    ) -> Decoder:
        engine, link, protocol = self._engine, detection.sample.link, detection.protocol
        joined = detection.joined
        game = joined.game if joined else None
        if protocol and not game:
            game = engine.games.join(protocol, detection.sample)
        channel = Channel(
            link, self.origin.transport, None, protocol, game, self.health, detection.client_end
        )
        channel.stream, channel.packets = self.origin.stream, engine.packets
        channel.epoch, channel.number = engine.epoch or 0.0, self.origin.number
        layers = [*recognised, *(Layer(one.carrier, link, one.client_end) for one in detection.tried)]
        if joined:
            channel.joined, joined.game = joined, game
            layers.append(joined.layer_for(detection.client_end))
        layers += [
            Layer(carrier, link, detection.client_end) for carrier in (protocol.carriers if protocol else ())
        ]
        channel.carry(layers, is_secure=self._decrypted or self.tls)
        if game:
            self._meter_for(game, detection.client_end)
        if layers:
            return (JoinedDecoder if joined else CarriedDecoder)(engine, channel, events, len(recognised))
        return Decoder(engine, channel, events)
