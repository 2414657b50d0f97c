"""Colyseus's messages. Each begins with a code, whose three highest bits are flags from 0.18 on."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from dissectors.colyseus import scalars
from dissectors.colyseus.scalars import Scalar, SchemaCursor
from dissectors.colyseus.state import Steps, changes
from dissectors.toolkit import (
    MSGPACK,
    EncodeError,
    Fault,
    Malformed,
    Message,
    Mismatch,
    Path,
    Span,
    UndeclaredCodec,
    UndeclaredMessage,
    brief,
)

Values = dict[str, Any]

JOIN_ROOM, ERROR, LEAVE_ROOM, DATA, STATE, PATCH = range(10, 16)
BYTES, PING, INPUT, UNRELIABLE_INPUT, REQUEST, RESPONSE = range(17, 23)
CODE, TIMED, UNRELIABLE = 0x1F, 0x80, 0x40
CLOCK_BYTES = 8
"""A server's timed message has its clock and the latest input's number after the code."""
CONTROLS = {JOIN_ROOM: "JOIN_ROOM", ERROR: "ERROR", LEAVE_ROOM: "LEAVE_ROOM", PING: "PING"}
STATES = {STATE: "ROOM_STATE", PATCH: "ROOM_STATE_PATCH", INPUT: "ROOM_INPUT"}
_STATUSES = ("ok", "rejected", "error")


class RoomHeader(NamedTuple):
    """What precedes the payload of a room's message."""

    code: int
    type: str
    fields: Values
    start: int
    """Where the request's id begins, or else the type."""
    stop: int


class RoomCodec(UndeclaredCodec):
    """The game's own messages. A request or a response has its payload in `args`, beside its id."""

    protocol = "colyseus"

    def __init__(self, asked: tuple[int, str] | None = None) -> None:
        self._asked = asked
        """The id and type of the request that a response answers."""

    def read(self, raw: bytes) -> Message:
        if raw and raw[0] & CODE in CONTROLS:
            return ControlCodec().read(raw)
        code, type, fields, _, stop = _head(raw)
        faults: Sequence[Fault] = ()
        args = [raw[stop:]] if code == BYTES else []
        if code != BYTES and stop < len(raw):
            value, faults = MSGPACK.read(raw[stop:])
            args = [value]
        if code == RESPONSE and self._asked and self._asked[0] == fields["request_id"]:
            fields["response_to"] = self._asked[1]
        if not fields and args and isinstance(args[0], dict):
            return self.named(type, args[0], raw, faults)
        return self.named(type, {"args": args, **fields} if args or fields else {}, raw, faults)

    def write(self, type: str, fields: Values) -> bytes:
        if type in STATES.values():
            raise EncodeError(f"a {type} can't be made up, since it depends on all that came before")
        if type in ("JOIN_ROOM", "LEAVE_ROOM") and not fields:
            return bytes([JOIN_ROOM if type == "JOIN_ROOM" else LEAVE_ROOM])
        name = scalars.write("number", int(type)) if re.fullmatch(r"0|-?[1-9]\d{0,8}", type) else None
        name = name or scalars.write("string", type)
        if "args" in fields and "request_id" in fields:
            is_response = type == "ROOM_RESPONSE"
            head = bytes([RESPONSE if is_response else REQUEST]) + _request_fields(fields, is_response)
            return head + name * (not is_response) + b"".join(map(MSGPACK.write, _arguments(fields)))
        args = _arguments(fields) if fields.keys() == {"args"} else [fields] if fields else []
        if args and isinstance(args[0], bytes):
            return bytes([BYTES]) + name + args[0]
        return bytes([DATA]) + name + b"".join(map(MSGPACK.write, args))

    def edit(self, message: Message, values: Values) -> bytes:
        raw = message.raw
        code, _, fields, start, stop = _head(raw)
        head, old = raw[:stop], raw[stop:]
        is_map = code == DATA and (isinstance(MSGPACK.read(old)[0], dict) if old else "args" not in values)
        if is_map:
            return head + (MSGPACK.rewrite(old, values) if old else MSGPACK.write(values))
        for name in values.keys() - message.fields.keys() - {"args"}:
            raise EncodeError(f"this {message.type} has no {name}; its payload is args[0]")
        if any(values[name] != value for name, value in fields.items()):
            rest = raw[start + len(_request_fields(fields, code == RESPONSE)) : stop]
            head = raw[:start] + _request_fields(values, code == RESPONSE) + rest
        for value in _arguments(values):
            if code != BYTES:
                return head + (MSGPACK.rewrite(old, value) if old else MSGPACK.write(value))
            if not isinstance(value, bytes):
                raise EncodeError(f"this {message.type} carries bytes, not {brief(value)}")
            return head + value
        return head

    def spans(self, message: Message) -> list[Span]:
        raw = message.raw
        code, type, fields, start, stop = _head(raw)
        spans = [Span("code", 0, 8 * start, code), Span("type", 8 * start, 8 * (stop - start), type)]
        if code == BYTES:
            spans.append(Span("args[0]", 8 * stop, 8 * (len(raw) - stop), raw[stop:]))
        elif stop < len(raw):
            is_map = not fields and isinstance(MSGPACK.read(raw[stop:])[0], dict)
            spans += MSGPACK.spans(raw[stop:], None if is_map else "args[0]", stop)
        return spans


class ControlCodec(UndeclaredCodec):
    """A game may call a message of its own PING, so the type alone can't say that one is a control."""

    protocol = "colyseus"
    controls = tuple(CONTROLS.values())

    def __init__(self, joined: Values | None = None) -> None:
        self._joined = joined or {}
        """The fields of the server's JOIN_ROOM."""

    def read(self, raw: bytes) -> Message:
        if not raw or (code := raw[0] & CODE) not in CONTROLS:
            raise Mismatch
        fields, cursor = self._joined, SchemaCursor(raw, 1)
        if code == ERROR:
            fields = {"code": cursor.read("number"), "message": cursor.read("string")}
        return self.named(CONTROLS[code], dict(fields), raw)

    def write(self, type: str, fields: Values) -> bytes:
        if type != "ERROR" or fields.keys() != {"code", "message"}:
            raise EncodeError(f"Colyseus's own {type} can't be given these values")
        return (
            bytes([ERROR])
            + scalars.write("number", fields["code"])
            + scalars.write("string", fields["message"])
        )


class PatchValue(NamedTuple):
    """A plain value in a patch. It has several places in the state if its object is shared."""

    start: int
    stop: int
    type: Scalar
    places: list[Steps]


class StateMessage(UndeclaredMessage):
    has_maps_by_id = True

    def is_routine(self) -> bool:
        return self.type == STATES[PATCH] and not self.fields["changes"]

    def shown_fields(self) -> Values:
        name = "state" if self.type == STATES[STATE] else "changes"
        return {name: self.fields[name]}

    def argument_path(self) -> Path:
        return Path(["state"])


class StateCodec(UndeclaredCodec):
    """One state or patch, and its edits. Those change the values that it carries, and nothing else."""

    protocol = "colyseus"
    message_class = StateMessage

    def __init__(self, raw: bytes, before: Values, after: Values, carried: Sequence[PatchValue]) -> None:
        self._raw, self._before, self._after, self._carried = raw, before, after, carried

    def read(self, raw: bytes) -> Message:
        state = self._after
        if raw != self._raw:
            edits = {place: value for one, value, _ in self._values(raw) for place in one.places}
            state = _with_values(state, list(edits.items()), 0)
        return self.named(
            STATES[raw[0] & CODE], {"changes": changes(self._before, state), "state": state}, raw
        )

    def write(self, type: str, fields: Values) -> bytes:
        return RoomCodec().write(type, fields)

    def edit(self, message: Message, values: Values) -> bytes:
        state = values["state"]
        if values.keys() != message.fields.keys() or values["changes"] is not message.fields["changes"]:
            raise EncodeError(f"only the values in the state of a {message.type} can be set")
        if not _has_shape(state, message.fields["state"]):
            raise EncodeError("the schema's values can be set, but nothing can be added or removed")
        parts, at = [], 0
        for one, old, (start, stop) in self._values(message.raw):
            for place in one.places:
                new = _value_at(state, place)
                if new is not old and new != old:
                    parts += [message.raw[at:start], scalars.write(one.type, new)]
                    at = stop
                    break
        return b"".join([*parts, message.raw[at:]])

    def spans(self, message: Message) -> list[Span]:
        values = [
            Span(str(Path(["state", *one.places[0]])), 8 * start, 8 * (stop - start), value)
            for one, value, (start, stop) in self._values(message.raw)
        ]
        return [Span("code", 0, 8, message.raw[0] & CODE), *values]

    def _values(self, raw: bytes) -> list[tuple[PatchValue, Any, tuple[int, int]]]:
        """Each value in this patch or an edit of it, and where it lies."""
        cursor, at, found = SchemaCursor(raw), 0, []
        for one in self._carried:
            if cursor.take(one.start - at) != self._raw[at : one.start]:
                raise Mismatch
            start, at = cursor.position, one.stop
            found.append((one, cursor.read(one.type), (start, cursor.position)))
        if raw[cursor.position :] != self._raw[at:]:
            raise Mismatch
        return found


def _head(raw: bytes) -> RoomHeader:
    if not raw or (code := raw[0] & CODE) not in (DATA, BYTES, REQUEST, RESPONSE):
        raise Mismatch
    cursor = SchemaCursor(raw, 1 + CLOCK_BYTES * bool(raw[0] & TIMED))
    start = cursor.position
    fields: Values = {"request_id": cursor.count()} if code >= REQUEST else {}
    if code != RESPONSE:
        return RoomHeader(code, str(cursor.name()), fields, start, cursor.position)
    if (status := cursor.byte()) >= len(_STATUSES):
        raise Malformed(f"a response has the status {status}, expected 0 to 2")
    return RoomHeader(code, "ROOM_RESPONSE", fields | {"status": _STATUSES[status]}, start, cursor.position)


def _request_fields(fields: Values, is_response: bool) -> bytes:
    if (status := fields.get("status", "ok")) not in _STATUSES:
        raise EncodeError(f"a status is ok, rejected or error, not {brief(status)}")
    return scalars.write("number", fields["request_id"]) + bytes([_STATUSES.index(status)] * is_response)


def _arguments(fields: Values) -> list[Any]:
    if not isinstance(args := fields.get("args", []), list) or len(args) > 1:
        raise EncodeError(f"a Colyseus message has one payload or none, so args can't be {brief(args)}")
    return args


def _value_at(value: Any, place: Steps) -> Any:
    for step in place:
        value = value[step]
    return value


def _with_values(value: Any, edits: list[tuple[Steps, Any]], depth: int) -> Any:
    if len(edits[0][0]) == depth:
        return edits[0][1]
    by_step: dict[Any, list[tuple[Steps, Any]]] = {}
    for edit in edits:
        by_step.setdefault(edit[0][depth], []).append(edit)
    copy = value.copy()
    for step, inner in by_step.items():
        copy[step] = _with_values(value[step], inner, depth + 1)
    return copy


def _has_shape(new: Any, old: Any) -> bool:
    if new is old:
        return True
    if isinstance(old, dict):
        return (
            isinstance(new, dict)
            and new.keys() == old.keys()
            and all(_has_shape(new[k], old[k]) for k in old)
        )
    if isinstance(old, list):
        return isinstance(new, list) and len(new) == len(old) and all(map(_has_shape, new, old))
    return not isinstance(new, dict | list)
