"""What a client's connection to a room remembers: the schema, the state, and the open requests."""

from __future__ import annotations

import re
from collections import OrderedDict
from typing import Any, NamedTuple

from dissectors.colyseus import codec
from dissectors.colyseus.codec import ControlCodec, PatchValue, RoomCodec, StateCodec
from dissectors.colyseus.scalars import SchemaCursor
from dissectors.colyseus.schema import RoomSchema
from dissectors.colyseus.state import RoomState
from dissectors.toolkit import (
    Data,
    Fault,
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
    forget_oldest,
)

PATCH = Rule("patch", "warning", "A patch names only objects and fields that the client has.")
UNKNOWN_STATE = Rule("unknown-state", "note", "The state can't be followed, or may be out of date.")
MAX_PATCH_BYTES = 1 << 20
MAX_UNANSWERED = 4096
_KEPT_SCHEMAS = 256
_INPUT_SCHEMA, _INPUT_OPTIONS = 1, 2
_BOTH_STAMPS = 0x11
_TOKEN_IN_QUERY = re.compile(r"[?&]reconnectionToken=([^&]+)")
_ROOM = RoomCodec()


class Join(NamedTuple):
    token: str
    serializer: str
    schema: bytes
    sections: dict[int, bytes] | None
    """What follows the schema from 0.18 on, by tag."""

    @classmethod
    def read(cls, raw: bytes) -> Join:
        cursor = SchemaCursor(raw, 1)
        token, serializer = (cursor.take(cursor.byte()).decode(errors="replace") for _ in range(2))
        rest = raw[cursor.position :]
        # A schema begins by adding a field of its root, and no length begins with such a byte.
        if rest[:1] in (b"", b"\x80", b"\x81"):
            return cls(token, serializer, rest, None)
        schema, sections = cursor.take(cursor.count()), {}
        while not cursor.is_over:
            tag = cursor.byte()
            sections[tag] = cursor.take(cursor.count())
        return cls(token, serializer, schema, sections)


class ColyseusSession(Session):
    def __init__(self, protocol: Protocol, number: int) -> None:
        super().__init__(protocol, number)
        self.schemas: dict[int, RoomSchema] = {}
        self.states: dict[int, RoomState] = {}
        """The states of the room and of the client's input, by the code of their patches."""
        self.has_two_stamps = False
        self.is_in_doubt = False
        """Whether a patch may have been missed."""
        self.unanswered: OrderedDict[int, str] = OrderedDict()
        self.earlier_token = ""

    def control(self, peer: Peer, type: str, fields: dict[str, Any], time: float) -> None:
        if found := _TOKEN_IN_QUERY.search(fields.get("path", "")):
            self.earlier_token = found[1]

    def lost(self, peer: Peer, time: float) -> None:
        if self.states and not self.is_in_doubt:
            self.report(UNKNOWN_STATE, peer, "a patch may be missing, so later states may be out of date")
        self.is_in_doubt = True


class ColyseusReader(PayloadReader):
    def __init__(
        self, protocol: Protocol, peer: Peer, session: Session | None, joins: OrderedDict[str, Join]
    ) -> None:
        """`joins` are the latest, by their tokens. A client that reconnects isn't sent the schema again."""
        super().__init__(protocol, peer, session)
        self._room = session if isinstance(session, ColyseusSession) else ColyseusSession(protocol, 0)
        self._joins = joins
        self._has_explained = False

    def read(self, payload: bytes) -> Piece:
        code = payload[0] & codec.CODE if payload else 0
        if code == codec.JOIN_ROOM and len(payload) > 1:
            return self._join(payload)
        if code in codec.STATES:
            return self._patch(code, payload)
        message, unanswered = _ROOM.read(payload), self._room.unanswered
        if code == codec.REQUEST:
            unanswered[message.fields["request_id"]] = message.type
            forget_oldest(unanswered, MAX_UNANSWERED)
        elif code == codec.RESPONSE and (id := message.fields["request_id"]) in unanswered:
            return RoomCodec((id, unanswered.pop(id))).read(payload)
        return message

    def _join(self, payload: bytes) -> Message:
        room, join = self._room, Join.read(payload)
        if not join.schema and (earlier := self._joins.get(room.earlier_token)):
            join = earlier._replace(token=join.token)
        if len(payload) <= MAX_PATCH_BYTES // 16:
            self._joins[join.token] = join
        forget_oldest(self._joins, _KEPT_SCHEMAS)
        sections = join.sections or {}
        # The token is left out, since it is a secret, and differs in every run.
        fields: dict[str, Any] = {"serializer": join.serializer}
        faults = []
        room.has_two_stamps = (
            int.from_bytes(sections.get(_INPUT_OPTIONS, b"")[:1]) & _BOTH_STAMPS == _BOTH_STAMPS
        )
        sent = [(codec.PATCH, "schema", join.schema), (codec.INPUT, "input", sections.get(_INPUT_SCHEMA))]
        for code, name, data in sent:
            try:
                if data:
                    schema = room.schemas[code] = RoomSchema.read(
                        _bounded(data), is_version_5=join.sections is not None
                    )
                    room.states[code], fields[name] = schema.new_state(), schema.described()
            except Malformed as error:
                # Another version of Colyseus may have written it.
                faults.append(Fault(UNKNOWN_STATE, f"netcord can't read this {name}: {error}"))
        return ControlCodec(fields).named("JOIN_ROOM", dict(fields), payload, faults)

    def _patch(self, code: int, payload: bytes) -> Piece:
        room, cursor, flags = self._room, SchemaCursor(payload, 1), payload[0]
        key = codec.INPUT if code == codec.INPUT else codec.PATCH
        if code == codec.STATE and key in room.schemas:
            room.states[key], room.is_in_doubt = room.schemas[key].new_state(), False
        if (state := room.states.get(key)) is None:
            if self._has_explained:
                raise Mismatch
            self._has_explained = True
            text = "states and patches are shown as data, for want of the schema in JOIN_ROOM"
            return Data(payload, [Fault(UNKNOWN_STATE, text)])
        if code == codec.INPUT and flags & codec.TIMED:
            cursor.read("number")
            cursor.take(2 * room.has_two_stamps)
        elif code != codec.INPUT:
            cursor.take(codec.CLOCK_BYTES * bool(flags & codec.TIMED) + 2 * bool(flags & codec.UNRELIABLE))
        before = state.plain
        try:
            _bounded(payload)
            state.apply(cursor)
        except PastLimit:
            del room.states[key]
            self._has_explained = True
            raise
        except Malformed:
            was_in_doubt, room.is_in_doubt = room.is_in_doubt, True
            if was_in_doubt:
                raise Mismatch from None
            raise
        carried: dict[int, PatchValue] = {}
        for place, leaf in state.leaves:
            carried.setdefault(leaf.start, PatchValue(leaf.start, leaf.stop, leaf.type, [])).places.append(
                place
            )
        message = StateCodec(payload, before, state.plain, [carried[at] for at in sorted(carried)]).read(
            payload
        )
        if state.skipped:
            message.faults = [Fault(UNKNOWN_STATE if room.is_in_doubt else PATCH, state.skipped)]
        return message


def _bounded(data: bytes) -> bytes:
    if len(data) > MAX_PATCH_BYTES:
        raise PastLimit(f"it is over {MAX_PATCH_BYTES:,} bytes long")
    return data


class ColyseusReplay(Replay):
    """A server patches its state by its own clock, so no live patch is waited for or compared."""

    def skips(self, message: Message) -> bool:
        return self.side == "client" and message.type in ("ROOM_STATE", "ROOM_STATE_PATCH")

    def is_cue(self, message: Message, earlier: int) -> bool:
        return not self.skips(message)
