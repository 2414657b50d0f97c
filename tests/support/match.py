"""Plays a protocol's bots against each other on a simulated network and clock, and captures it."""

import heapq
import itertools
from random import Random

from analyzer.capture.writer import PcapngWriter
from analyzer.pipeline import Pipeline
from analyzer.sessions.choices import Decoding
from analyzer.sessions.registry import Registry
from analyzer.sessions.settings import Settings
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.carriers.websocket.frames import FrameWriter
from dissectors.carriers.websocket.handshake import accept_reply, upgrade_request
from dissectors.toolkit import Link, Message
from dissectors.toolkit.extras.bot import parse_settings
from dissectors.toolkit.peers import Address
from tests.support.dialogue import START, WEBSOCKET_KEY


class Match:
    """`packets` is what a capture saw at `tap`: 0 is beside the clients, and 1 beside the server.

    `bots` gives a class to play the "client" or the "server" in place of the protocol's own bot.
    The network drops the share `loss` of the datagrams, and holds everything back between the two times of
    `outage`. With `captured`, the capture has only that many of the clients.
    """

    def __init__(
        self,
        name,
        *,
        seed=1,
        duration=5.0,
        latency=0.002,
        jitter=0.0,
        tap=0.5,
        limit=600.0,
        settings=(),
        bots=None,
        loss=0.0,
        outage=(0, 0),
        captured=None,
    ):
        self.protocol = Registry()[name]
        self.packets = []
        self.now = START
        self._latency, self._jitter, self._tap = latency, jitter, tap
        self._loss, self._outage = loss, outage
        self._random = Random(seed)
        self._queue, self._order = [], itertools.count()
        own = self.protocol.bot
        server, client = ((bots or {}).get(side, own) for side in ("server", "client"))
        self.server = server("server", Random(f"{seed} server"), duration)
        self.clients = [client("client", Random(f"{seed} client {n}"), duration) for n in range(own.clients)]
        for bot in (self.server, *self.clients):
            vars(bot).update(parse_settings(own, settings))
        for number, client in enumerate(self.clients):
            self.at(START + 0.05 * number, self._connect, client, number)
        while self._queue and self.now < START + limit:
            self.now, _, action, arguments = heapq.heappop(self._queue)
            action(*arguments)
        assert all(bot.finished for bot in (self.server, *self.clients)), "the match never ended"
        hidden = [bytes([10, 0, 0, 10 + number]) for number in range(own.clients)][captured or own.clients :]
        self.packets = [one for one in self.packets if not any(host in one[2][26:34] for host in hidden)]

    def at(self, time, action, *arguments):
        heapq.heappush(self._queue, (time, next(self._order), action, arguments))

    def call(self, bot, hook, *arguments):
        if not bot.finished:
            getattr(bot, hook)(*arguments, self.now)
            if bot.finished:
                for line in bot.lines:
                    line.close()

    def travel(self, line, capture, arrive):
        trip = self._latency + self._random.uniform(0, self._jitter)
        if self._loss and line.transport == "udp" and self._random.random() < self._loss:
            return
        if self._outage[0] <= self.now - START < self._outage[1]:
            trip += START + self._outage[1] - self.now
        seen = self.now + trip * (1 - self._tap if line.end else self._tap)
        line.seen, line.arrives = max(line.seen, seen), max(line.arrives, self.now + trip)
        self.at(line.seen, lambda: self.packets.extend(capture(round(self.now, 6))))
        self.at(max(line.arrives, line.seen), arrive)

    def attach(self, line):
        line.bot.lines.append(line)
        if len(line.bot.lines) == 1:
            self.at(self.now + line.bot.period, self._tick, line.bot)
        self.call(line.bot, "connected", line)

    def _tick(self, bot):
        self.call(bot, "tick")
        if not bot.finished:
            self.at(self.now + bot.period, self._tick, bot)

    def _connect(self, client, number):
        for transport, port in self.protocol.transports.items():
            addresses = (
                Address(f"10.0.0.{10 + number}", 50000 + len(client.lines)),
                Address("10.0.0.2", port or 7000),
            )
            link = Link(0, transport, *addresses, from_start=True)
            wire = (UdpConversation if transport == "udp" else TcpConversation)(*addresses)
            near, far = _Line(self, client, link.client, wire), _Line(self, self.server, link.server, wire)
            near.other, far.other = far, near
            if transport != "udp":
                self.packets += wire.handshake(self.now)
                if transport == "websocket":
                    self.packets += wire.data(0, upgrade_request("game", "/", WEBSOCKET_KEY), self.now)
                    self.packets += wire.data(1, accept_reply(WEBSOCKET_KEY), self.now)
                self.at(self.now, self.attach, far)
            self.attach(near)


class _Line:
    def __init__(self, match, bot, peer, wire):
        self.match, self.bot, self.wire = match, bot, wire
        self.transport = peer.link.transport
        self.end = int(peer.side == "server")
        self.reader = match.protocol.reader(peer.other)
        self.frames = FrameWriter(not self.end) if self.transport == "websocket" else None
        self.seen = self.arrives = 0.0
        self.is_closed = False

    def send(self, *messages):
        payloads = [getattr(message, "raw", message) for message in messages]
        for payload in payloads if self.frames else [b"".join(payloads)]:
            if not self.is_closed:
                self._write(self.frames.message(payload) if self.frames else payload, payload)

    def _write(self, data, payload):
        self.match.travel(
            self, lambda time: self.wire.data(self.end, data, time), lambda: self.other.take(payload)
        )

    def take(self, payload):
        if payload is not None and self not in self.bot.lines:
            self.match.attach(self)
        for piece in self.reader.feed(payload) if payload is not None else ():
            self.match.call(self.bot, "received" if isinstance(piece, Message) else "garbled", self, piece)

    def close(self):
        if self.is_closed or self.transport == "udp":
            return
        self.is_closed = True
        if self.frames:
            self._write(self.frames.control("CLOSE", (1000).to_bytes(2)), None)
        self.match.travel(self, lambda time: self.wire.close(self.end, "fin", time), self.other.hang_up)

    def hang_up(self):
        if not self.is_closed:
            self.match.call(self.bot, "closed", self)
            self.close()


class _Packets(list):
    live = False


def decode(packets, protocol=None, **settings):
    """The events that these packets give."""
    pipeline = Pipeline(Settings.parse(Registry(), protocol, **settings), warn=print)
    return [event for events in pipeline.run(_Packets([list(packets)])) for event in events]


def decode_file(path, protocol=None, *, keylog=None, options=(), **settings):
    decoding = Decoding(protocol, options=options, keylog=[str(keylog)] if keylog else [], **settings)
    pipeline = Pipeline(decoding.settings(), warn=print)
    return [event for events in pipeline.run(pipeline.open([str(path)])) for event in events]


def save(packets, path):
    with path.open("wb") as file:
        writer = PcapngWriter(file)
        for packet in packets:
            writer.packet(packet)
        writer.flush()
    return path
