"""Which message a payload is. Only four carry an id, so direction, phase and content tell the rest apart."""

from __future__ import annotations

from functools import lru_cache
from operator import itemgetter

from dissectors.toolkit import Codec, Data, Fault, Incomplete, Message, Peer, Piece, Protocol, Reader, Session
from dissectors.wspong import rules
from dissectors.wspong.messages import ARRAY, LocalGameStart, PositionUpdate, RemoteInput
from dissectors.wspong.phases import Phase, is_expected
from dissectors.wspong.session import WspongSession

LARGEST_CODE = 255
_SELF_EVIDENT = frozenset([*rules.POSITIONS, *rules.INPUTS])
"""Without a fault, these can be nothing else in any phase."""


class WspongReader(Reader):
    """Each payload is exactly one piece, in whichever shape it has."""

    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        dialects = [self.dialect] if self.dialect else protocol.dialects
        self._codecs = tuple(codec for one in dialects for codec in protocol.matcher(peer.side, one).codecs)
        self._usual = (PositionUpdate if peer.side == "server" else RemoteInput).codec_for(dialects[0])
        self._short_path = self._usual.read_flawless

    def feed(self, data: bytes) -> list[Piece]:
        if (read := self._short_path) and (message := read(data)) is not None:
            self.short_paths = {data[0]: read}
            return [message]
        try:
            message = self._usual.decode(data, 0, len(data))
            if message is None or message.faults:
                message = self._likeliest(data)
        except Incomplete:
            fault = self.cut_short(data, "WebSocket message") if data else Fault(rules.FRAMING, "it is empty")
            return [Data(data, [fault])]
        # What is past CBOR's limits is no wspong message either, so that too is the sender's fault.
        if message:
            return [message]
        fault = self.unknown_bytes(data)
        return [Data(data, [fault._replace(rule=rules.FRAMING) if fault.rule.level == "error" else fault])]

    def _likeliest(self, data: bytes) -> Message | None:
        session = self.session
        phase, mode = (session.phase, session.mode) if isinstance(session, WspongSession) else (None, None)
        readings = []
        for expected, codec in _by_expectation(self._codecs, phase, mode):
            message = codec.decode(data, 0, len(data)) if codec.could_start_with(data[0]) else None
            if message is None:
                continue
            if not expected and codec.dialect is ARRAY and _is_far_fetched(message, phase == "playing"):
                continue
            if not message.faults:
                if message.type in _SELF_EVIDENT:
                    self._usual, self._short_path, self.short_paths = codec, codec.read_flawless, {}
                return message
            readings.append(((not expected, len(message.faults)), message))
        return min(readings, key=itemgetter(0))[1] if readings else None


@lru_cache(maxsize=128)
def _by_expectation(
    codecs: tuple[Codec, ...], phase: Phase | None, mode: int | None
) -> list[tuple[bool, Codec]]:
    """Each with whether the phase calls for its message, and those for which it does first."""
    marked = [(is_expected(codec.message.type, phase, mode), codec) for codec in codecs]
    return sorted(marked, key=itemgetter(0), reverse=True)


def _is_far_fetched(message: Message, playing: bool) -> bool:
    """Whether an array that the phase doesn't call for is likelier to be something else."""
    if playing and message.faults and message.declaration.sender == "server":
        # What the server sends during play begins with an id, and this has an unknown one.
        return True
    if isinstance(message, LocalGameStart):
        time = message.fields.get("starting_time")
        return not (isinstance(time, int | float) and time > LARGEST_CODE)
    return False
