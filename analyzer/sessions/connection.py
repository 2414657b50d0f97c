"""One connection on its way through the engine: decrypted if need be, detected, and then decoded."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from analyzer.sessions.decoder import Decoder
from analyzer.sessions.detection import Detector, Origin, Verdict
from analyzer.sessions.events import Channel, Interference
from analyzer.sessions.games import OtherFlow
from analyzer.sessions.websocket_decoder import WebSocketDecoder
from analyzer.transport.stream import Closing, TcpHealth
from analyzer.transport.tls import Gap, TlsLayer, looks_like_tls
from dissectors.toolkit import Fault, Link, Message, Sample

if TYPE_CHECKING:
    from analyzer.sessions.engine import Engine

NO_KEYS = "no key log was given"
_NO_SAMPLE = Sample(Link.nowhere("tcp"), ())
"""Shared by the flows that are no game, of which thousands may be open."""
PROMISING_SECONDS = 3.0
"""How long live bytes that may yet be a game's wait, before they are shown undecoded."""


class Step(NamedTuple):
    """A call to the decoder, kept until there is one and until it is this step's turn."""

    call: Literal["open", "feed", "gap", "fault", "close", "finish", "altered"]
    arguments: tuple[Any, ...]
    time: float
    frame: int
    decrypted: bool = False

    @property
    def size(self) -> int:
        return len(self.arguments[1]) if self.call == "feed" else 0


class Connection:
    """The engine's `Stream`."""

    __slots__ = (
        "_decrypted",
        "_detector",
        "_direct",
        "_engine",
        "_late",
        "_preview",
        "_shown",
        "_tls",
        "_tls_possible",
        "decoder",
        "health",
        "origin",
        "tls",
        "unwanted_bytes",
        "verdict",
        "wanted",
    )

    def __init__(self, engine: Engine, origin: Origin, time: float, frame: int) -> None:
        self.origin = origin
        self.wanted = True
        self.unwanted_bytes = 0
        self.health: TcpHealth | None = None
        self.verdict: Verdict | None = None
        self.decoder: Decoder | None = None
        self.tls = False
        """Whether a relay has taken TLS off these bytes."""
        self._engine = engine
        self._detector: Detector | None = None
        self._direct: Decoder | None = None
        """The decoder, when bytes can go straight to it."""
        self._late: list[Step] = []
        """Steps whose turn came before the verdict."""
        self._preview: Decoder | None = None
        self._shown = 0
        """How many late steps have been shown as plain bytes."""
        self._tls: TlsLayer | None = None
        self._tls_possible = origin.transport == "tcp" and not engine.relaying
        self._decrypted = False
        self._submit(Step("open", (), time, frame))

    def feed(self, end: int, data: bytes, time: float, frame: int) -> None:
        if self._direct and not self._engine.held:
            self._direct.feed(end, data, time, frame)
        elif self._tls and self._decrypted:
            self.unwanted_bytes += len(data)
            self._take_plaintext(end, self._tls.feed(end, data), time, frame)
        else:
            self._arrive("feed", end, data, time, frame)

    def gap(self, end: int, length: int, time: float, frame: int) -> None:
        self._arrive("gap", end, length, time, frame)

    def fault(self, end: int, fault: Fault, time: float, frame: int) -> None:
        self._submit(Step("fault", (end, fault), time, frame))

    def close(self, end: int, how: Closing, time: float, frame: int) -> None:
        if self._tls:
            self._take_plaintext(end, self._tls.finish(end), time, frame)
        self._submit(Step("close", (end, how), time, frame))

    def finish(self, time: float, frame: int) -> None:
        self._submit(Step("finish", (), time, frame))
        if self.verdict is None:
            only_handshake = self._tls is not None and not self._decrypted
            detector = self._get_detector()
            self._decide(detector.no_game("TLS") if only_handshake else detector.judge(ended=True))
        assert self.verdict is not None
        if self.verdict.protocol is None:
            number, transport, addresses = self.origin[:3]
            client, server = addresses[self.verdict.client_end], addresses[1 - self.verdict.client_end]
            self._engine.other.add(
                OtherFlow(self.unwanted_bytes, number, transport, client, server, self.verdict.label)
            )

    def announce(self, time: float, *, websocket: bool, tls: bool = False) -> None:
        """A relay has made this connection, and knows its carrier. If the user has chosen the protocol,
        every event from now on is made within the call that completes it."""
        self.tls = tls
        self._engine.undecided[self] = time
        self._decide(self._get_detector().chosen(websocket))

    def altered(self, end: int, sent: Message | bytes, how: Interference, time: float, frame: int) -> None:
        """A relay has interfered with what this end sent, or has sent something in its name."""
        self._submit(Step("altered", (end, sent, how), time, frame))

    def hurry(self, now: float) -> None:
        """Live traffic can't wait for certainty. Take a likely protocol, or show the bytes meanwhile."""
        engine, detector = self._engine, self._get_detector()
        del engine.undecided[self]
        if self._tls and not self._decrypted:
            return
        self._decide(detector.judge(impatient=True))
        if self.verdict is not None or not engine.settings.show_all:
            return
        engine.release(before=float("inf"))
        if self._preview is None:
            if detector.promising and now - self._late[0].time < PROMISING_SECONDS:
                engine.undecided[self] = now
                return
            self._preview = self._make_decoder(detector.no_game())
        for step in self._late[self._shown :]:
            self._call(self._preview, step)
        self._shown = len(self._late)

    def _get_detector(self) -> Detector:
        if self._detector is None:
            engine = self._engine
            self._detector = Detector(self.origin, engine.settings, engine.games, relayed=engine.relaying)
        return self._detector

    def _arrive(
        self, call: Literal["feed", "gap"], end: int, data: bytes | int, time: float, frame: int
    ) -> None:
        if isinstance(data, bytes):
            self.unwanted_bytes += len(data)
        if not self._decrypted and (self._tls is None or self._engine.settings.show_all):
            self._submit(Step(call, (end, data), time, frame))
        if self._tls:
            self._decrypt(end, data, time, frame)
        elif self.verdict is None:
            self._sample(end, data, time, frame)

    def _sample(self, end: int, data: bytes | int, time: float, frame: int) -> None:
        detector, keys = self._get_detector(), self._engine.settings.keys
        detector.add(end, data, time)
        self._engine.undecided.setdefault(self, time)
        if self._tls_possible and (keys is not None or detector.choice != "raw"):
            encrypted = looks_like_tls(detector.head)
            if encrypted is None and len(detector.chunks) < 8:
                return
            self._tls_possible = False
            if encrypted and keys is None:
                self._give_up_decrypting(NO_KEYS)
                return
            if encrypted and keys is not None:
                self._tls, self._detector = TlsLayer(keys), None
                for chunk in detector.chunks:
                    self._decrypt(*chunk, frame)
                return
        self._decide(detector.judge())

    def _decrypt(self, end: int, data: bytes | int, time: float, frame: int) -> None:
        if tls := self._tls:
            self._take_plaintext(
                end, tls.gap(end, data) if isinstance(data, int) else tls.feed(end, data), time, frame
            )
            if tls.locked and not self._decrypted:
                self._give_up_decrypting(tls.locked)

    def _take_plaintext(self, end: int, results: list[bytes | Gap | Fault], time: float, frame: int) -> None:
        for result in results:
            if type(result) is bytes and self._decrypted and self.decoder and not self._engine.held:
                self.decoder.feed(end, result, time, frame)
                continue
            if isinstance(result, Fault):
                self.fault(end, result, time, frame)
                continue
            self._decrypted = True
            data = result if isinstance(result, bytes) else result.length
            self._submit(Step("feed" if isinstance(result, bytes) else "gap", (end, data), time, frame, True))
            if self.verdict is None:
                self._sample(end, data, time, frame)

    def _give_up_decrypting(self, reason: str) -> None:
        self._tls = None
        self._engine.other.locked[reason] += 1
        self._decide(self._get_detector().no_game("TLS"))

    def _decide(self, verdict: Verdict | None) -> None:
        if verdict is None:
            return
        engine = self._engine
        self.verdict, self._detector = verdict, None
        engine.undecided.pop(self, None)
        if verdict.protocol:
            engine.games.remember(verdict.protocol, verdict.sample.link)
        self.wanted = bool(verdict.protocol) or engine.settings.show_all or verdict.label == "raw"
        if not self.wanted:
            self.verdict = verdict._replace(sample=_NO_SAMPLE)
        late, self._late = self._late, []
        start = len(engine.events)
        for count, step in enumerate(late, 1):
            self.run(step)
            if count == self._shown:
                # These were shown already, and ran again only to bring the decoder up to date.
                del engine.events[start:]
        engine.release()

    def _submit(self, step: Step) -> None:
        engine = self._engine
        if not self.wanted:
            return
        if engine.held or (self.verdict is None and not engine.relaying):
            engine.hold(self, step)
        else:
            self.run(step)

    def run(self, step: Step) -> None:
        """It is this step's turn."""
        if self.verdict is None:
            self._late.append(step)
        elif self.wanted:
            self._call(self.decoder or self._start_decoder(self.verdict), step)

    def _call(self, decoder: Decoder, step: Step) -> None:
        if step.decrypted == self._decrypted or step.call not in ("feed", "gap"):
            getattr(decoder, step.call)(*step.arguments, step.time, step.frame)

    def _start_decoder(self, verdict: Verdict) -> Decoder:
        self.decoder = self._make_decoder(verdict)
        if verdict.protocol and not self._tls:
            self._direct = self.decoder
        # The sample has done its work, and a long game shouldn't keep it.
        verdict.sample.chunks = ()
        return self.decoder

    def _make_decoder(self, verdict: Verdict) -> Decoder:
        link, protocol, secure = verdict.sample.link, verdict.protocol, self._decrypted or self.tls
        game = self._engine.games.join(protocol, verdict.sample) if protocol else None
        channel = Channel(link, self.origin.transport, None, protocol, game, self.health, verdict.client_end)
        channel.stream, channel.packets = self.origin.stream, self._engine.packets
        channel.epoch = self._engine.epoch or 0.0
        if link.transport == "websocket":
            channel.over = "wss" if secure else "ws"
            return WebSocketDecoder(self._engine, channel, verdict.upgraded)
        channel.over = "tls" if secure else None
        return Decoder(self._engine, channel)
