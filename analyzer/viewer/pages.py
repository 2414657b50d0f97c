"""Events as bytes: the form in which they leave the worker, and in which the viewer keeps them."""

from __future__ import annotations

import io
import marshal
import pickle
from collections.abc import Sequence
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

from analyzer.sessions.events import Channel, Event, Game, Interference
from analyzer.sessions.registry import Registry
from dissectors.toolkit import Codec, Finding, Link, Message, Peer, Protocol, Session, UndeclaredCodec
from dissectors.toolkit.carrying.carrier import NO_FIELDS, Unit
from dissectors.toolkit.findings import Lapse
from dissectors.toolkit.peers import Address

KEPT_CODECS = 1024
PAGE_EVENTS = 128
PAGE_BYTES = 256 << 10
"""How much raw traffic a page holds. A page ends with the event that passes it."""

Row = tuple[Any, ...]


def pack(events: Sequence[Event]) -> bytes:
    """A page needs nothing from earlier ones, so any of them can be dropped."""
    ends: dict[tuple[Channel, Peer], Row] = {}
    rows = []
    for event in events:
        end = ends.get((event.channel, event.peer))
        if end is None:
            end = ends[event.channel, event.peer] = _describe_end(event.channel, event.peer)
        rest = (
            _describe_rest(event) if event.findings or event.lapses or event.proxy or event.details else None
        )
        message = event.message and _describe_message(event.message)
        carried = event.unit and [_describe_unit(unit) for unit in event.unit.chain() if unit.is_carried]
        rows.append(
            (
                event.kind,
                event.no,
                event.time,
                event.frame,
                end,
                event.role,
                event.raw,
                message,
                carried,
                rest,
            )
        )
    try:
        return marshal.dumps(rows)
    except ValueError:
        return marshal.dumps([_plain(row) for row in rows])


def _describe_end(channel: Channel, peer: Peer) -> Row:
    link = channel.link
    return (
        (
            link.number,
            link.transport,
            tuple(link.client.address),
            tuple(link.server.address),
            link.from_start,
        ),
        (channel.transport, channel.over, channel.opened, channel.stream, channel.epoch, channel.layers),
        channel.protocol.name if channel.protocol else None,
        channel.game.session.number if channel.game else None,
        (peer.side, peer.name, peer.other.name, peer.dialect),
    )


def _describe_unit(unit: Unit) -> Row:
    """As much of a unit as records, filters and the list look at."""
    carrier = unit.layer.carrier
    fields = {key: unit.fields[key] for key in carrier.fields if key in unit.fields} if unit.fields else None
    return carrier.name, unit.type, fields, unit.compressed, unit.channel, unit.reliable, unit.routine


def _describe_message(message: Message) -> Row:
    return _codec_name(message.codec), message.fields, message.type


@lru_cache(maxsize=KEPT_CODECS)
def _codec_name(codec: Codec) -> Row | bytes:
    """An undeclared protocol makes its codecs as it reads, so they have no names, and are pickled."""
    if isinstance(codec, UndeclaredCodec):
        _CodecPickler(pickled := io.BytesIO()).dump(codec)
        return pickled.getvalue()
    return codec.message.declaration.protocol, codec.message.type, codec.dialect.name


class _CodecPickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> str | None:
        return value.name if isinstance(value, Protocol) else None


class _CodecUnpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, registry: Registry) -> None:
        super().__init__(io.BytesIO(pickled))
        self._registry = registry

    def persistent_load(self, name: str) -> Protocol:
        return self._registry[name]


def _describe_rest(event: Event) -> Row:
    proxy = event.proxy
    delivered = proxy and proxy.message and _describe_message(proxy.message)
    return (
        event.details,
        [tuple(finding) for finding in event.findings],
        [tuple(lapse) for lapse in event.lapses],
        proxy and (proxy.actions, proxy.rules, proxy.raw, delivered, proxy.notes),
    )


def _plain(value: Any) -> Any:
    """Stand-ins for what a user's field may hold and marshal can't write."""
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    kind = next((kind for kind in (int, float) if isinstance(value, kind)), str)
    return kind(value)


def _units(described: Sequence[Row]) -> Unit | None:
    below = None
    for name, type, fields, compressed, channel, reliable, routine in reversed(described):
        unit = Unit(
            "message", type, b"", b"", (), fields or NO_FIELDS, compressed, channel, reliable, routine
        )
        unit.layer, unit.below, below = _named_layer(name), below, unit
    return below


@lru_cache(maxsize=256)
def _named_layer(name: str) -> Any:
    """A stored unit's layer reads nothing, and only says whose it is."""
    return SimpleNamespace(carrier=SimpleNamespace(name=name))


class Unpacker:
    """Rebuilds events that filters, views and outputs can't tell from the worker's own."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._end = lru_cache(maxsize=4096)(self._build_end)
        self._codec = lru_cache(maxsize=KEPT_CODECS)(self._find_codec)

    @staticmethod
    def rows(page: bytes) -> list[Row]:
        rows: list[Row] = marshal.loads(page)
        return rows

    def event(self, row: Row) -> Event:
        kind, number, time, frame, end, role, raw, message, carried, rest = row
        channel, peer = self._end(end)
        event = Event(kind, time, frame, channel, peer, raw)
        event.no, event.role = number, role
        if message:
            event.message = self._message(message, raw)
        if carried:
            event.unit = _units(carried)
        if rest:
            event.details, findings, lapses, proxy = rest
            event.lapses = [Lapse(*lapse) for lapse in lapses]
            event.findings = [Finding(*finding) for finding in findings]
            if proxy:
                actions, rules, new_raw, delivered, notes = proxy
                new_message = delivered and self._message(delivered, new_raw)
                event.proxy = Interference(actions, rules, new_raw, new_message, notes)
        return event

    def events(self, page: bytes) -> list[Event]:
        return list(map(self.event, self.rows(page)))

    def _message(self, described: Row, raw: bytes) -> Message:
        name, fields, type = described
        codec = self._codec(name)
        return (
            codec.named(type, fields, raw) if isinstance(codec, UndeclaredCodec) else codec.make(fields, raw)
        )

    def _find_codec(self, name: Row | bytes) -> Codec:
        if isinstance(name, bytes):
            return _CodecUnpickler(name, self._registry).load()  # type: ignore[no-any-return]
        protocol, type, dialect = name
        return self._registry[protocol].message_class(type).codec_for(dialect)

    def _build_end(self, end: Row) -> tuple[Channel, Peer]:
        (number, carrier, client, server, from_start), about, name, session, who = end
        transport, over, opened, stream, epoch, layers = about
        link = Link(number, carrier, Address(*client), Address(*server), from_start)
        protocol = self._registry[name] if name else None
        game = Game(protocol, Session(protocol, session), link) if protocol and session is not None else None
        peer = link.peer(who[0])
        peer.name, peer.other.name, peer.dialect = who[1:]
        channel = Channel(link, transport, over, protocol, game, opened=opened, stream=stream, epoch=epoch)
        channel.layers = layers
        return channel, peer
