"""Socket.IO's packets (protocol revision 5), in its own text form and in that of the msgpack parser."""

from __future__ import annotations

import binascii
import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from dissectors.toolkit import (
    JSON,
    MSGPACK,
    EncodeError,
    Fault,
    Malformed,
    Message,
    Mismatch,
    Span,
    UndeclaredCodec,
    UndeclaredMessage,
    brief,
)

Values = dict[str, Any]

CONNECT, DISCONNECT, EVENT, ACK, CONNECT_ERROR, BINARY_EVENT, BINARY_ACK = range(7)
NAMES = {CONNECT: "CONNECT", DISCONNECT: "DISCONNECT", ACK: "ACK", CONNECT_ERROR: "CONNECT_ERROR"}

_KINDS = {name: kind for kind, name in NAMES.items()}
_OWN_FIELDS = ("args", "namespace", "ack_id", "ack_of")
_HEADER = re.compile(
    rb"(?P<packet>[0-4]|[56](?P<count>\d{1,9})-)(?P<namespace>/[^,]*,?)?(?P<ack_id>\d{1,18})?"
)
_ATTACHMENT = b"\x1eb"
"""Engine.IO's reader puts this before each attachment, which follows in base64."""
_NOTHING: Any = object()


class Packet(NamedTuple):
    kind: int
    namespace: str
    ack_id: int | None
    data: Any
    """It is `_NOTHING` if there is none, since None is JSON's null."""


class SocketIoMessage(UndeclaredMessage):
    @cached_property
    def packet(self) -> Packet:
        """The reader sets this, but a message that was stored and made again has only its bytes."""
        assert isinstance(self.codec, PacketCodec)
        return self.codec.unpack(self.raw)[0]

    def shown_fields(self) -> Values:
        return {key: value for key, value in self.fields.items() if (key, value) != ("namespace", "/")}


class PacketCodec(UndeclaredCodec):
    protocol = "socketio"
    message_class = SocketIoMessage
    controls = (NAMES[CONNECT], NAMES[DISCONNECT], NAMES[CONNECT_ERROR])

    def __init__(self, asked: tuple[str, int, str] | None = None) -> None:
        self._asked = asked
        """The namespace, id and name of the event that an acknowledgement answers."""

    @abstractmethod
    def unpack(self, raw: bytes) -> tuple[Packet, Sequence[Fault]]: ...

    @abstractmethod
    def pack(self, packet: Packet, old: bytes = b"") -> bytes:
        """Whatever is the same as in the packet `old` keeps its bytes."""

    def read(self, raw: bytes) -> SocketIoMessage:
        packet, faults = self.unpack(raw)
        kind, namespace, ack_id, data = packet
        if problem := _problem(packet):
            raise Malformed(problem)
        args = data[1:] if kind == EVENT else data if kind == ACK else [] if data is _NOTHING else [data]
        fields: Values = {"args": args, "namespace": namespace}
        if ack_id is not None:
            fields["ack_id"] = ack_id
        if kind == ACK and self._asked and self._asked[:2] == (namespace, ack_id):
            fields["ack_of"] = self._asked[2]
        message = self.named(str(data[0]) if kind == EVENT else NAMES[kind], fields, raw, faults)
        assert isinstance(message, SocketIoMessage)
        message.packet = packet
        return message

    def write(self, type: str, fields: Values) -> bytes:
        # Fields that aren't Socket.IO's own are the keys of the only argument, as they are in a filter.
        if keys := {key: value for key, value in fields.items() if key not in _OWN_FIELDS}:
            if "args" in fields:
                raise EncodeError(f"give either args or the keys of one argument, such as {min(keys)}")
            fields = {**fields, "args": [keys]}
        return self.pack(_packet(_KINDS.get(type, EVENT), type, fields))

    def edit(self, message: Message, values: Values) -> bytes:
        assert isinstance(message, SocketIoMessage)
        for name in values.keys() - _OWN_FIELDS:
            raise EncodeError(f"this {message.type} has no {name}; its arguments are args[0] and so on")
        if values.get("ack_of") != message.fields.get("ack_of"):
            raise EncodeError("ack_of isn't sent; set ack_id to answer another event")
        kind, _, _, data = message.packet
        return self.pack(_packet(kind, data[0] if kind == EVENT else None, values), message.raw)


class TextPacketCodec(PacketCodec):
    textual = True

    def unpack(self, raw: bytes) -> tuple[Packet, Sequence[Fault]]:
        header, body, attachments = _split(raw)
        data, faults = JSON.read(body) if body else (_NOTHING, ())
        if header["count"]:
            if int(header["count"]) != len(attachments) or not attachments:
                raise Malformed(
                    f"it announces {int(header['count'])} attachments, and has {len(attachments)}"
                )
            unused = dict(enumerate(attachments))
            data = _replaced(data, _is_placeholder, lambda one: _attachment(one, unused))
        kind = int(header["packet"][:1])
        try:
            namespace = (header["namespace"] or b"/").removesuffix(b",").decode()
        except UnicodeDecodeError:
            raise Malformed("the namespace isn't UTF-8") from None
        ack_id = int(header["ack_id"]) if header["ack_id"] else None
        return Packet(kind - 3 if kind >= BINARY_EVENT else kind, namespace, ack_id, data), faults

    def pack(self, packet: Packet, old: bytes = b"") -> bytes:
        kind, namespace, ack_id, data = packet
        attachments: list[bytes] = []

        def placeholder(content: bytes) -> Any:
            attachments.append(binascii.b2a_base64(content, newline=False))
            return {"_placeholder": True, "num": len(attachments) - 1}

        if kind in (EVENT, ACK):
            data = _replaced(data, lambda one: isinstance(one, bytes), placeholder)
        header = f"{kind + 3}{len(attachments)}-" if attachments else str(kind)
        header += f"{namespace}," * (namespace != "/") + ("" if ack_id is None else str(ack_id))
        old_body = _split(old)[1] if old else b""
        body = b"" if data is _NOTHING else JSON.rewrite(old_body, data) if old_body else JSON.write(data)
        return _ATTACHMENT.join([header.encode() + body, *attachments])

    def spans(self, message: Message) -> list[Span]:
        assert isinstance(message, SocketIoMessage)
        header, body, attachments = _split(message.raw)
        values = {**message.fields, "packet": header["packet"].decode()}
        spans = [
            Span(name, 8 * header.start(name), 8 * len(header[name]), values[name])
            for name in ("packet", "namespace", "ack_id")
            if header[name]
        ]
        spans += _argument_spans(JSON, message, header.end(), len(body)) if body else []
        position = header.end() + len(body)
        for number, attachment in enumerate(attachments):
            size = len(_ATTACHMENT + binascii.b2a_base64(attachment, newline=False))
            spans.append(Span(f"attachment {number}", 8 * position, 8 * size, attachment))
            position += size
        return spans


class MsgpackPacketCodec(PacketCodec):
    def unpack(self, raw: bytes) -> tuple[Packet, Sequence[Fault]]:
        whole, faults = MSGPACK.read(raw)
        if not (isinstance(whole, dict) and whole.keys() >= {"type", "nsp"}):
            raise Malformed("the packet is no map with a type and an nsp")
        # Python's parser writes None for the default namespace, and for data that is absent.
        kind, namespace, ack_id, data = whole["type"], whole["nsp"] or "/", whole.get("id"), whole.get("data")
        if type(kind) is not int or not CONNECT <= kind <= CONNECT_ERROR:
            raise Malformed(f"the packet's type is {brief(kind)}, expected 0 to 4")
        if not isinstance(namespace, str) or type(ack_id) not in (int, type(None)):
            raise Malformed("the packet's nsp is no text, or its id no integer")
        return Packet(kind, namespace, ack_id, _NOTHING if data is None else data), faults

    def pack(self, packet: Packet, old: bytes = b"") -> bytes:
        whole = MSGPACK.read(old)[0] if old else {}
        before = self.unpack(old)[0] if old else (None, None, None, _NOTHING)
        for key, value, earlier in zip(("type", "nsp", "id", "data"), packet, before, strict=True):
            if value is not None and value is not _NOTHING:
                whole[key] = whole[key] if key == "nsp" and value == earlier else value
            elif value is not earlier:
                del whole[key]
        return MSGPACK.rewrite(old, whole) if old else MSGPACK.write(whole)

    def spans(self, message: Message) -> list[Span]:
        assert isinstance(message, SocketIoMessage)
        names = {"type": "packet", "nsp": "namespace", "id": "ack_id"}
        spans = []
        for span in MSGPACK.spans(message.raw):
            if span.depth == 0 and span.name == "data":
                spans += _argument_spans(MSGPACK, message, span.start // 8, span.bits // 8)
            elif span.depth == 0:
                spans.append(span._replace(name=names.get(span.name, span.name)))
        return spans


def _split(raw: bytes) -> tuple[re.Match[bytes], bytes, list[bytes]]:
    if not (header := _HEADER.match(raw)):
        raise Mismatch
    rest = raw[header.end() :]
    body, *attachments = rest.split(_ATTACHMENT) if header["count"] else [rest]
    try:
        return header, body, [binascii.a2b_base64(one, strict_mode=True) for one in attachments]
    except binascii.Error:
        raise Malformed("an attachment isn't base64") from None


def _argument_spans(format: Any, message: SocketIoMessage, start: int, size: int) -> list[Span]:
    spans = format.argument_spans(message.raw[start : start + size], named=message.packet.kind == EVENT)
    return [span._replace(start=span.start + 8 * start) for span in spans]


def _problem(packet: Packet) -> str | None:
    kind, _, ack_id, data = packet
    if kind == EVENT:
        is_named = isinstance(data, list) and data and type(data[0]) in (str, int, float)
        return None if is_named else "an event is no array that begins with its name"
    if kind == ACK:
        return None if isinstance(data, list) and ack_id is not None else "an ACK lacks its id or its array"
    if kind == CONNECT_ERROR:
        return None if isinstance(data, str | dict) else "a CONNECT_ERROR has no reason"
    if data is _NOTHING or (kind == CONNECT and isinstance(data, dict)):
        return None
    return f"a {NAMES[kind]} holds {brief(data)}, expected {'nothing' if kind else 'an object or nothing'}"


def _packet(kind: int, name: Any, fields: Values) -> Packet:
    args, namespace, ack_id = fields.get("args", []), fields.get("namespace", "/"), fields.get("ack_id")
    if not isinstance(args, list) or (kind not in (EVENT, ACK) and len(args) > 1):
        raise EncodeError(f"args is a list of the message's arguments, not {brief(args)}")
    if not (isinstance(namespace, str) and namespace.startswith("/") and "," not in namespace):
        raise EncodeError(f'a namespace is text such as "/lobby", with no comma, not {brief(namespace)}')
    if ack_id is not None and not (type(ack_id) is int and 0 <= ack_id < 10**18):
        raise EncodeError(f"ack_id is a whole number from 0 up, not {brief(ack_id)}")
    data = [name, *args] if kind == EVENT else args if kind == ACK else args[0] if args else _NOTHING
    return Packet(kind, namespace, ack_id, data)


def _replaced(value: Any, matches: Callable[[Any], bool], replacement: Callable[[Any], Any]) -> Any:
    if matches(value):
        return replacement(value)
    if isinstance(value, list):
        return [_replaced(item, matches, replacement) for item in value]
    if isinstance(value, dict):
        return {key: _replaced(item, matches, replacement) for key, item in value.items()}
    return value


def _is_placeholder(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_placeholder") is True


def _attachment(placeholder: dict[str, Any], unused: dict[int, bytes]) -> bytes:
    """Each is used once, or a small message could stand for a huge one."""
    number = placeholder.get("num")
    if type(number) is not int or number not in unused:
        raise Malformed(f"a placeholder names attachment {brief(number)}, which is missing or used already")
    return unused.pop(number)
