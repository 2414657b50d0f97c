"""Scripts the proxy's relay, with no sockets and no clock."""

from math import inf

from analyzer.proxy.plan import RuleSet
from analyzer.proxy.relay.core import ProxyCore
from analyzer.proxy.rules.chain import RuleChain
from analyzer.sessions.choices import Decoding
from dissectors.carriers.websocket import WebSocket
from dissectors.carriers.websocket.handshake import accept_reply, upgrade_request
from dissectors.toolkit.peers import Address
from tests.support.dialogue import ENDS, START, WEBSOCKET_KEY

INIT = bytes.fromhex("00 00 00 00 00 2a")
BAT = bytes.fromhex("41 00 00 05")
BALL = bytes.fromhex("82 00 01 00 00 05 ff fd")


def bat(position):
    """BAT_UPDATE with velocity 5: the type's two bits, four unused and ten of position."""
    return (0x4000 | position).to_bytes(2) + b"\x00\x05"


class Bench:
    def __init__(self, *rules, protocol=None, plugins=(), options=(), seed=1, rules_file=None, load=()):
        self.notices = []
        self._events = []
        decoding = Decoding(protocol, options=options, load=load)
        self.chain = RuleChain(RuleSet(rules, rules_file, plugins, seed), decoding, self.notices.append)
        self.core = ProxyCore(self.chain, self._events.extend, self.notices.append)
        self.time = START
        self._opened = 0

    def connect(self, transport="tcp", *, extensions=None, port=7000):
        line = ScriptedLine(self)
        self._opened += 1
        client, server = Address("10.0.0.1", 50000 + self._opened), Address("10.0.0.2", port)
        carrier = "udp" if transport == "udp" else "tcp"
        line.relay = self.core.open(
            line, carrier, client, server, self.time, carriers=[WebSocket()] if transport == "ws" else []
        )
        if transport == "ws":
            header = f"Sec-WebSocket-Extensions: {extensions}\r\n".encode() if extensions else b""
            line.client(upgrade_request("game", "/", WEBSOCKET_KEY)[:-2] + header + b"\r\n")
            line.server(accept_reply(WEBSOCKET_KEY)[:-2] + header + b"\r\n")
            assert [len(log) for log in line.logs] == [1, 1]
            line.logs = ([], [])
        return line

    def wait(self, seconds=inf):
        """With no time, until nothing more is going to happen."""
        until = self.time + seconds
        while self.core.scheduler.due <= until and self.core.scheduler.due < inf:
            self.time = max(self.time, self.core.scheduler.due)
            self.core.scheduler.advance(self.time)
        if until < inf:
            self.time = until

    @property
    def events(self):
        self.core.log.flush()
        return self._events

    @property
    def traffic(self):
        return [event for event in self.events if event.kind in ("message", "data")]

    @property
    def actions(self):
        return [event.proxy.actions if event.proxy else None for event in self.traffic]


class ScriptedLine:
    """One connection: its methods are what the peers do, and its logs what they get."""

    def __init__(self, bench):
        self.bench = bench
        self.relay = None
        self.logs = ([], [])
        self.paused = [False, False]
        self.is_done = False

    def client(self, *writes, every=0.0):
        self._send(0, writes, every)

    def server(self, *writes, every=0.0):
        self._send(1, writes, every)

    def hang_up(self, side, how="fin"):
        self.relay.closed(ENDS[side], how, self.bench.time)

    def got(self, side):
        """Each write, and "fin" or "reset"."""
        return [item for _, item in self.logs[ENDS[side]]]

    def stream(self, side):
        return b"".join(item for item in self.got(side) if isinstance(item, bytes))

    def times(self, side):
        return [round(time - START, 4) for time, _ in self.logs[ENDS[side]]]

    def _send(self, end, writes, every):
        for data in writes:
            self.relay.feed(end, data, self.bench.time)
            if every:
                self.bench.wait(every)

    def write(self, end, data):
        assert not self.is_done
        assert self.got(("client", "server")[end])[-1:] not in (["fin"], ["reset"])
        self.logs[end].append((self.bench.time, data))

    def close(self, end, how):
        self.logs[end].append((self.bench.time, how))

    def pause(self, end, paused):
        self.paused[end] = paused

    def done(self):
        assert not self.is_done
        self.is_done = True
