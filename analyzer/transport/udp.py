"""UDP flows: whole datagrams, each counted once however often it was captured."""

from analyzer.transport.headers import FlowKey, reverse
from analyzer.transport.stream import Stream

COPY_SECONDS = 0.005
"""How soon after a packet one with the same IP id and payload is that packet captured again."""
ANONYMOUS_COPY_SECONDS = 0.0001
"""The same where ids tell nothing, as in IPv6. Then only the time tells a copy from a repeat."""
_REMEMBERED = 32


class UdpSender:
    """One direction of a flow."""

    __slots__ = ("_ident", "_numbered", "_recent", "end", "packets", "stream", "time")

    def __init__(self, stream: Stream, end: int, time: float) -> None:
        self.stream = stream
        self.end = end
        self.time = time
        self.packets = 0
        self._recent: dict[int, float] = {}
        self._ident = 0
        self._numbered = True

    def datagram(self, ident: int, payload: bytes, missing: int, time: float, frame: int) -> None:
        mark, recent = hash(payload) + ident, self._recent
        if time - self.time > COPY_SECONDS:
            recent.clear()
        elif mark in recent:
            window = COPY_SECONDS if self._numbered and ident > 0 else ANONYMOUS_COPY_SECONDS
            if abs(time - recent[mark]) <= window:
                return
        elif len(recent) == _REMEMBERED:
            del recent[next(iter(recent))]
        recent[mark] = self.time = time
        self._numbered, self._ident = ident != self._ident, ident
        self.packets += 1
        if missing:
            # Part of a datagram would be judged as a short one, so all of it counts as lacking.
            self.stream.gap(self.end, len(payload) + missing, time, frame)
        elif payload:
            self.stream.feed(self.end, payload, time, frame)


class UdpFlow:
    __slots__ = ("keys", "senders", "stream")

    def __init__(self, stream: Stream, key: FlowKey, time: float) -> None:
        self.stream = stream
        self.keys = (key, reverse(key))
        self.senders = (UdpSender(stream, 0, time), UdpSender(stream, 1, time))
