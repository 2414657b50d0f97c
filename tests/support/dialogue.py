"""Scripts connections straight into the engine, with no packets and no sockets."""

from analyzer.sessions.engine import Engine
from analyzer.sessions.registry import Registry
from analyzer.sessions.settings import Settings
from dissectors.carriers.websocket.frames import FrameWriter
from dissectors.carriers.websocket.handshake import accept_reply, upgrade_request
from dissectors.toolkit import Message
from dissectors.toolkit.peers import Address

START = 1_766_000_000.0
WEBSOCKET_KEY = "bmV0Y29yZCB0ZXN0IGtleQ=="
ENDS = {"client": 0, "server": 1}


class Dialogue:
    """With no `protocol`, detection decides. `extra` holds Protocol classes that aren't built in."""

    def __init__(self, protocol=None, *, options=(), extra=(), show_all=False):
        self.engine = Engine(Settings.parse(Registry(extra, options), protocol, show_all=show_all))
        self.time = START
        self.frame = 0
        self._connections = []
        self._events = None

    def connect(self, transport="tcp", *, client=None, server=("10.0.0.2", 7000), from_start=None):
        client = client or ("10.0.0.1", 50000 + len(self._connections))
        from_start = transport != "udp" if from_start is None else from_start
        carrier = "udp" if transport == "udp" else "tcp"
        stream = self.engine.open(carrier, Address(*client), Address(*server), from_start, *self.step(0))
        self._connections.append(stream)
        connection = ScriptedConnection(self, stream, transport == "websocket")
        if transport == "websocket" and from_start:
            connection.wire("client", upgrade_request("game", "/", WEBSOCKET_KEY))
            connection.wire("server", accept_reply(WEBSOCKET_KEY))
        return connection

    def step(self, seconds):
        self.time += seconds
        self.frame += 1
        return self.time, self.frame

    @property
    def events(self):
        """Ends the capture, and returns all that it gave."""
        if self._events is None:
            for stream in self._connections:
                stream.finish(self.time, self.frame)
            self._events = self.engine.drain()
        return self._events

    @property
    def messages(self):
        return [event.message for event in self.events if event.kind == "message"]

    def findings(self, *levels):
        levels = levels or ("error", "warning", "note")
        return [finding for event in self.events for finding in event.findings if finding.level in levels]

    @property
    def blame(self):
        """Each error and warning, as (rule, peer)."""
        return [(finding.rule, finding.peer) for finding in self.findings("error", "warning")]


class ScriptedConnection:
    """Each call is one write, `after` seconds from the last. A part is a Message, bytes, or hex."""

    def __init__(self, dialogue, stream, websocket):
        self.dialogue = dialogue
        self.stream = stream
        self._writers = {"client": FrameWriter(True), "server": FrameWriter(False)} if websocket else None

    def client(self, *parts, after=0.02):
        return self.send("client", *parts, after=after)

    def server(self, *parts, after=0.02):
        return self.send("server", *parts, after=after)

    def send(self, side, *parts, after=0.02):
        payloads = [_payload(part) for part in parts]
        if self._writers:
            payloads = [self._writers[side].message(payload) for payload in payloads]
        return self.wire(side, b"".join(payloads), after=after)

    def wire(self, side, data, *, after=0.001):
        self.stream.feed(ENDS[side], data, *self.dialogue.step(after))
        return self

    def gap(self, side, length, *, after=0.02):
        self.stream.gap(ENDS[side], length, *self.dialogue.step(after))
        return self

    def close(self, side, how="fin", *, after=0.02):
        self.stream.close(ENDS[side], how, *self.dialogue.step(after))
        return self


def _payload(part):
    if isinstance(part, Message):
        return part.raw
    return bytes.fromhex(part) if isinstance(part, str) else part
