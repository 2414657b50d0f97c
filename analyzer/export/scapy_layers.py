"""Declared binary messages as Scapy layers. Their bytes come from the declarations' own codecs."""

from __future__ import annotations

import copy
from typing import Any, ClassVar, Self, cast

from scapy.base_classes import Gen, SetGen
from scapy.fields import Field as ScapyField
from scapy.layers.inet import TCP, UDP
from scapy.packet import Packet, Raw, bind_bottom_up, bind_top_down, split_bottom_up, split_top_down
from scapy.volatile import VolatileValue

from dissectors.toolkit import (
    SIDES,
    BinaryCodec,
    Bytes,
    Codec,
    Field,
    Incomplete,
    List,
    Message,
    NetcordError,
    Protocol,
    Side,
    Tag,
)
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.fields.declaration import counter_of
from dissectors.toolkit.fields.layout import same_value
from dissectors.toolkit.formats.matcher import Matcher

_CARRIERS: dict[str, type[Packet]] = {"tcp": TCP, "udp": UDP}


class DeclaredField(ScapyField[Any, Any]):
    """Refuses a value that doesn't fit as soon as it is set, where Scapy's own fields would mask it."""

    __slots__ = ("declared", "islist")

    def __init__(self, name: str, declared: Field[Any], default: Any) -> None:
        self.declared = declared
        self.islist = declared.kind == "list"
        super().__init__(name, default)

    def any2i(self, pkt: Packet | None, x: Any) -> Any:
        if x is None or isinstance(x, VolatileValue | Gen):
            return x
        if isinstance(x, list | tuple) and not self.islist:
            # Scapy's way of asking for one packet for each value.
            return [self.declared.coerce(value) for value in SetGen(x)]
        return self.declared.coerce(x)

    def i2repr(self, pkt: Packet | None, x: Any) -> str:
        return self.declared.names.get(x, repr(x)) if isinstance(x, int) else repr(x)

    def do_copy(self, x: Any) -> Any:
        return copy.deepcopy(x)

    def randval(self) -> Any:
        from scapy.volatile import RandChoice

        edges = self.declared.boundaries()
        return RandChoice(*edges) if edges and not self.islist else None


class MessageLayer(Packet):
    __slots__ = ("_parsed",)
    fields_desc: ClassVar[list[DeclaredField]]  # type: ignore[assignment]
    _codec: ClassVar[Codec]
    _family: ClassVar[ScapyLayers]
    _parsed: Message | None

    def __init__(self, *arguments: Any, **fields: Any) -> None:
        self._parsed = None
        super().__init__(*arguments, **fields)

    def do_dissect(self, s: bytes) -> bytes:
        try:
            message = self._codec.decode(s, 0, len(s))
        except Incomplete:
            message = None
        if message is None:
            raise NetcordError(f"{s[:16].hex(' ')} doesn't begin a whole {self._codec.message.type}")
        self._parsed = message
        self.fields = {
            field.name: copy.deepcopy(message.fields.get(field.declared.name)) for field in self.fields_desc
        }
        self.explicit = 1
        return s[len(message.raw) :]

    def self_build(self) -> bytes:
        values = {field.declared.name: self.getfieldval(field.name) for field in self.fields_desc}
        if (parsed := self._parsed) is None:
            return self._codec.message.build(values, self._codec.dialect).raw
        changes = {name: new for name, new in values.items() if not same_value(parsed.fields.get(name), new)}
        return parsed.replace(**changes).raw if changes else parsed.raw

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        return self._family.layer_for(payload, self._codec.message.declaration.sender)

    def copy(self) -> Self:
        clone = super().copy()
        clone._parsed = self._parsed
        return clone

    def clone_with(self, payload: Any = None, **kargs: Any) -> Any:
        clone = super().clone_with(payload, **kargs)
        clone.fields, clone.explicit, clone._parsed = kargs, 1, self._parsed
        return clone

    def mysummary(self) -> str:
        values = ((field, self.getfieldval(field.name)) for field in self.fields_desc)
        words = (f"{field.name}={field.i2repr(self, value)}" for field, value in values if value is not None)
        return " ".join([self._codec.message.type, *words])


def _set_direction(layer: Packet, value: Any) -> None:
    if value is not None:
        layer.setfieldval("direction", value)


# Scapy keeps a capture's direction under this name, and sets it to None on every new layer.
_DIRECTION = property(lambda layer: layer.getfieldval("direction"), _set_direction)


class ScapyLayers:
    """One protocol's layers in one dialect, as attributes named like the message classes."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol
        dialect = protocol.fixed_dialect or protocol.dialects[0]
        messages = [message for message in protocol.messages if issubclass(message.codec_class, BinaryCodec)]
        if not messages:
            raise NetcordError(f"{protocol.name} has no messages of binary fields, so it has no Scapy layers")
        self._layers = {message: self._declare(message.codec_for(dialect)) for message in messages}
        self._matchers = {
            side: Matcher([m for m in messages if m.declaration.sender not in others], dialect)
            for side, others in (("client", ["server"]), ("server", ["client"]), (None, []))
        }
        self._entries = {side: self._entry(side) for side in SIDES}

    def __getattr__(self, name: str) -> type[Packet]:
        layers: dict[Any, type[Packet]] = vars(self).get("_layers", {})
        named = {layer.__name__: layer for layer in layers.values()}
        if name not in named:
            raise AttributeError(f"there is no layer {name}.{suggestion(name, named)}")
        return named[name]

    def __dir__(self) -> list[str]:
        return [*(layer.__name__ for layer in self._layers.values()), "bind", "parse", "unbind"]

    def parse(self, data: bytes, sender: Side | None = None) -> Packet:
        """One layer for each message in `data`, then Raw for whatever is left."""
        return self.layer_for(data, sender)(data)

    def bind(self, port: int | None = None) -> None:
        """Have Scapy dissect the protocol's usual ports, or this one, as these layers."""
        self._bind(port, bind_bottom_up, bind_top_down)

    def unbind(self, port: int | None = None) -> None:
        self._bind(port, split_bottom_up, split_top_down)

    def layer_for(self, data: bytes, sender: Side | None) -> type[Packet]:
        bounded = "tcp" not in self._protocol.transports
        try:
            message = self._matchers[sender].read(data, 0, len(data), bounded) if data else None
        except Incomplete:
            message = None
        return self._layers[type(message)] if message and message.raw else Raw

    def _bind(self, port: int | None, upwards: Any, downwards: Any) -> None:
        ports = {
            _CARRIERS[transport]: port or usual
            for transport, usual in self._protocol.transports.items()
            if transport in _CARRIERS and (port or usual)
        }
        if not ports:
            raise NetcordError(f"{self._protocol.name} has no usual TCP or UDP port to bind; give one")
        for carrier, number in ports.items():
            upwards(carrier, self._entries["client"], dport=number)
            upwards(carrier, self._entries["server"], sport=number)
            for message, layer in self._layers.items():
                end = "sport" if message.declaration.sender == "server" else "dport"
                downwards(carrier, layer, **{end: number})

    def _entry(self, side: Side) -> type[Packet]:
        def dispatch_hook(cls: type, data: bytes = b"", *arguments: Any, **options: Any) -> type[Packet]:
            return self.layer_for(data, side)

        return type(f"{self._protocol.name}_{side}", (Packet,), {"dispatch_hook": classmethod(dispatch_hook)})

    def _declare(self, codec: Codec) -> type[Packet]:
        visible = codec.message.declaration.visible
        counters = {counter_of(field) for field in visible.values()}
        body: dict[str, Any] = {
            "__doc__": codec.message.declaration.doc,
            "name": f"{self._protocol.name} {codec.message.type}",
            "fields_desc": [
                DeclaredField(_free_name(name), field, None if name in counters else _default(field))
                for name, field in visible.items()
            ],
            "_codec": codec,
            "_family": self,
        }
        layer: Any = type(codec.message.__name__, (MessageLayer,), body)
        if "direction" in visible:
            layer.direction = _DIRECTION
        return cast("type[Packet]", layer)


def _free_name(name: str) -> str:
    return f"{name}_" if name != "direction" and hasattr(MessageLayer, name) else name


def _default(field: Field[Any]) -> Any:
    if field.optional or field.when:
        return None
    if field.default is not None:
        return field.default
    if isinstance(field, Tag):
        return min(field.values)
    if isinstance(field, Bytes):
        return bytes(field.size or 0)
    if isinstance(field, List):
        return [_default(field.item) for _ in range(field.count if isinstance(field.count, int) else 0)]
    members = getattr(field, "members", ())
    counters = {counter_of(member) for member in members}
    group = {m.name: _default(m) for m in members if m.visible and m.name not in counters}
    return {"int": 0, "float": 0.0, "bool": False, "text": "", "group": group}.get(field.kind)
