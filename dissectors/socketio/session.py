"""What a Socket.IO session remembers: its parser, and the events that wait for an acknowledgement."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from dissectors.socketio import codec
from dissectors.socketio.codec import MsgpackPacketCodec, SocketIoMessage, TextPacketCodec
from dissectors.toolkit import (
    Data,
    Malformed,
    Message,
    Mismatch,
    PastLimit,
    PayloadReader,
    Peer,
    Piece,
    Protocol,
    Replay,
    Rule,
    Session,
    Side,
)

ACK = Rule(
    "ack",
    "note",
    "An acknowledgement answers an event that asked for one, once.",
    about=("ACK",),
    reactive=True,
)
MAX_UNANSWERED = 4096

_JSON, _MSGPACK = TextPacketCodec(), MsgpackPacketCodec()
_MAP_HEADS = frozenset([*range(0x82, 0x90), 0xDE, 0xDF])


class SocketIoSession(Session):
    def __init__(self, protocol: Protocol, number: int) -> None:
        super().__init__(protocol, number)
        self.unanswered: dict[tuple[Side, str, int], str] = {}
        """The names of events, by their sender, namespace and id."""
        self._has_seen_all: bool | None = None

    def message(self, peer: Peer, message: Message, time: float) -> None:
        assert isinstance(message, SocketIoMessage)
        kind, namespace, ack_id, _ = message.packet
        if self._has_seen_all is None:
            self._has_seen_all = kind == codec.CONNECT and peer.link.from_start
        if ack_id is None:
            return
        if kind == codec.EVENT:
            self.unanswered[peer.side, namespace, ack_id] = message.type
            if len(self.unanswered) > MAX_UNANSWERED:
                del self.unanswered[next(iter(self.unanswered))]
                self._has_seen_all = False
        elif kind == codec.ACK:
            asked = self.unanswered.pop((peer.other.side, namespace, ack_id), None)
            if asked is None and self._has_seen_all:
                self.report(ACK, peer, f"no event with the id {ack_id} is waiting for an answer", "ack_id")

    def data(self, peer: Peer, data: Data, time: float) -> None:
        self._has_seen_all = False

    def lost(self, peer: Peer, time: float) -> None:
        self._has_seen_all = False


class SocketIoReader(PayloadReader):
    def read(self, payload: bytes) -> Piece:
        parser = _MSGPACK if payload and payload[0] in _MAP_HEADS else _JSON
        try:
            message = parser.read(payload)
        except PastLimit:
            raise
        except (Malformed, Mismatch) as error:
            # A game may have a parser of its own, and an attachment's message may be lost.
            is_attachment = parser is _JSON and self.unit is not None and self.unit.type == "binary"
            if is_attachment or not isinstance(self.peer.codec or self.peer.other.codec, type(parser)):
                raise Mismatch from None
            raise Malformed(str(error) or "the packet begins with no type from 0 to 6") from None
        kind, namespace, ack_id, _ = message.packet
        if kind == codec.ACK and ack_id is not None and isinstance(self.session, SocketIoSession):
            name = self.session.unanswered.get((self.peer.other.side, namespace, ack_id))
            if name is not None:
                return type(parser)((namespace, ack_id, name)).read(payload)
        return message


class SocketIoReplay(Replay):
    """Each run has its own socket ids, and the live side numbers its own events."""

    def __init__(self, side: Side, ours: Sequence[Message], theirs: Sequence[Message]) -> None:
        super().__init__(side, ours, theirs)
        self._live_ids: dict[tuple[str, int], int] = {}
        self._live_sids: dict[str, str] = {}
        self._recorded_sids: dict[str, str] = {}

    def heard(self, live: Message, recorded: Message | None) -> Sequence[Message]:
        if recorded and live.type != "ACK" and "ack_id" in live.fields and "ack_id" in recorded.fields:
            self._live_ids[recorded.fields["namespace"], recorded.fields["ack_id"]] = live.fields["ack_id"]
        if recorded and live.type == "CONNECT":
            for (_, new), (_, old) in zip(live.find("sid"), recorded.find("sid"), strict=False):
                if isinstance(new, str) and isinstance(old, str):
                    self._live_sids[old], self._recorded_sids[new] = new, old
        return []

    def outgoing(self, message: Message, clock: Callable[[float], float]) -> Sequence[Message]:
        message = _with_sids(message, self._live_sids)
        if message.type != "ACK" or "ack_id" not in message.fields:
            return [message]
        recorded = message.fields["ack_id"]
        return [message.replace(ack_id=self._live_ids.get((message.fields["namespace"], recorded), recorded))]

    def incoming(self, live: Message) -> Message:
        return _with_sids(live, self._recorded_sids)


def _with_sids(message: Message, sids: dict[str, str]) -> Message:
    """Games name their players by socket id, in values and in keys."""

    def swapped(value: Any) -> Any:
        if isinstance(value, list):
            return [swapped(item) for item in value]
        if isinstance(value, dict):
            return {sids.get(key, key): swapped(item) for key, item in value.items()}
        return sids.get(value, value) if isinstance(value, str) else value

    if not any(sid.encode(errors="replace") in message.raw for sid in sids):
        return message
    return message.replace(args=swapped(message.fields["args"]))
