"""A protocol's layouts as the plain tables that `reader.lua` walks."""

from __future__ import annotations

import codecs
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from analyzer.export.conditions import MOST_BITS, truth_table
from dissectors.toolkit import (
    BinaryCodec,
    Bool,
    Bytes,
    Checksum,
    Dialect,
    Field,
    Float,
    Group,
    Length,
    List,
    Message,
    Tag,
    Text,
    UInt,
    VarInt,
    VarUInt,
    ZigZag,
)
from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.fields.block import Block
from dissectors.toolkit.fields.layout import Layout

Table = dict[str, Any]

_ENCODINGS = {
    "utf-8": "ENC_UTF_8",
    "ascii": "ENC_ASCII",
    "iso8859-1": "ENC_ISO_8859_1",
    "cp437": "ENC_CP437",
    "utf-16-be": "ENC_UTF_16",
    "utf-16-le": "ENC_UTF_16",
    "utf-32-be": "ENC_UCS_4",
    "utf-32-le": "ENC_UCS_4",
}
_KINDS = {"float": "double", "text": "string", "bytes": "bytes"}
_VARINTS: dict[type, str] = {ZigZag: "zigzag", VarInt: "signed", VarUInt: "unsigned"}


class Inexpressible(Exception):
    """Says why a message can't be put in a table."""


class Tables:
    """Translates messages, and gathers the Wireshark fields that they need."""

    def __init__(self, carriers: Sequence[Carrier] = ()) -> None:
        self._carriers = carriers
        self._fields: list[Table] = []
        self._capacities: dict[str, tuple[int, int]] = {}

    def message(self, message: type[Message], dialect: Dialect) -> Table:
        codec = message.codec_for(dialect)
        if not isinstance(codec, BinaryCodec):
            raise Inexpressible("it isn't laid out in binary fields")
        fields: list[Field[Any]] = []
        for carrier in self._carriers:
            if (own := carrier.as_fields()) is None:
                raise Inexpressible(f"the dissector can't undo its {carrier.name}")
            fields += own
        return {
            "type": message.type,
            "sender": message.declaration.sender,
            **self._layout(Layout([*fields, *message.declaration.fields], dialect), ""),
        }

    def fields(self) -> list[Table]:
        """Integers of one name get one type, or a filter would see only some of them."""
        return [
            {**field, "type": field["type"] if field["type"] != "int" else self._integer_type(field)}
            for field in self._fields
        ]

    def _integer_type(self, field: Table) -> str:
        least, greatest = self._capacities[field["path"]]
        signed = least < 0 and (greatest < 1 << 63 or field["signed"])
        bits = next((bits for bits in (8, 16, 32) if greatest < 1 << (bits - signed)), 64)
        return f"{'int' if signed else 'uint'}{bits}"

    def _register(self, field: Field[Any], path: str) -> int:
        entry = {
            "path": "".join(c if c.isascii() else f"u{ord(c):04x}" for c in path),
            "label": field.name,
            "type": _KINDS.get(field.kind, field.kind),
            "signed": isinstance(field, UInt) and field.signed,
            "names": dict(field.names) or None,
            "doc": " ".join(f"{field.doc} {f'({field.unit})' if field.unit else ''}".split()) or None,
        }
        if isinstance(field, UInt):
            edges = (*field.capacity, *self._capacities.get(str(entry["path"]), ()))
            self._capacities[str(entry["path"])] = min(edges), max(edges)
        if entry not in self._fields:
            self._fields.append(entry)
        return self._fields.index(entry) + 1

    def _layout(self, layout: Layout, prefix: str) -> Table:
        if layout.trailers:
            raise Inexpressible("a field of it ends where its trailing ones begin")
        steps: list[Table] = []
        earlier: dict[str, Field[Any]] = {}
        for step, alignment in layout.steps:
            if isinstance(step, Block):
                table = self._block(step, prefix)
                earlier |= {field.name: field for field, _, _ in step.slots if field.visible}
            else:
                table = self._lone(step, layout.dialect, prefix) | {"optional": step.optional}
                if step.when and not table.setdefault("when", truth_table(step.when, earlier)):
                    raise Inexpressible(
                        f"whether {step.name} is sent depends on more than {MOST_BITS} bits of plain integers"
                    )
                earlier[step.name] = step
            steps.append(table | {"align": alignment if alignment > 1 else None})
        return {"align": layout.alignment if layout.alignment > 1 else None, "steps": steps}

    def _block(self, block: Block, prefix: str) -> Table:
        slots = [slot for field, shift, _ in block.slots for slot in self._slots(field, shift, prefix)]
        return {"form": "block", "size": block.size, "little": block.order == "little", "slots": slots}

    def _slots(self, field: UInt, shift: int, prefix: str) -> Iterator[Table]:
        bits = field.bits or 0
        if field.visible:
            tag = _runs(field.values) if isinstance(field, Tag) else None
            yield self._integer(field, prefix) | {"shift": shift, "tag": tag}
            return
        # Magic bytes and padding can be wider than any of Lua's numbers.
        for low in range(0, bits, 32):
            width = min(bits - low, 32)
            part = (field.default >> low) % (1 << width)  # type: ignore[operator]
            slot = {"name": field.name, "bits": width, "shift": shift + low}
            if isinstance(field, Tag):
                yield slot | {"tag": [[part, part]]}
            elif field.constrained:
                yield slot | {"accepts": [[0, 0]], "expected": "0"}

    def _integer(self, field: UInt, prefix: str | None) -> Table:
        """With no prefix it is a count or a length, which is no field of its own."""
        if (field.bits or 0) > 64:
            raise Inexpressible(f"{field.name} is wider than Wireshark's 64 bits")
        accepts = None
        if field.constrained:
            accepts = [field.range] if field.range else _runs(field.names or [0])
        return {
            "name": field.name,
            "field": None
            if prefix is None or not field.visible
            else self._register(field, prefix + field.name),
            "bits": field.bits or 64,
            "signed": field.signed,
            "accepts": accepts,
            "expected": field.accepted() if accepts else None,
        }

    def _number(self, field: UInt, dialect: Dialect, prefix: str | None) -> Table:
        _require_plain(field)
        if isinstance(field, VarUInt):
            style = next(name for kind, name in _VARINTS.items() if isinstance(field, kind))
            return {"form": "varint", "style": style, **self._integer(field, prefix)}
        return {"form": "integer", "little": field.byte_order(dialect) == "little"} | self._integer(
            field, prefix
        )

    def _extent(self, extent: int | UInt | str | None, dialect: Dialect) -> Any:
        return self._number(extent, dialect, None) if isinstance(extent, UInt) else extent

    def _lone(self, field: Field[Any], dialect: Dialect, prefix: str) -> Table:
        _require_plain(field)
        table: Table = {"name": field.name}
        if isinstance(field, UInt):
            return self._number(field, dialect, prefix)
        if isinstance(field, Checksum):
            return self._number(field.form, dialect, None)
        if isinstance(field, Length):
            return table | {
                "form": "length",
                "whole": field.whole,
                "plus": field.plus,
                "count": self._extent(field.form, dialect),
            }
        if isinstance(field, List):
            item = self._lone(field.item, dialect, prefix)
            return table | {"form": "list", "count": self._extent(field.count, dialect), "item": item}
        if isinstance(field, Group):
            return table | {
                "form": "group",
                "layout": self._layout(field.layout(dialect), f"{prefix}{field.name}."),
            }
        table["field"] = self._register(field, prefix + field.name)
        if isinstance(field, Bool):
            return table | {"form": "integer", "bits": 8, "accepts": [[0, 1]], "expected": "0 or 1"}
        if isinstance(field, Float):
            return table | {
                "form": "float",
                "size": field.bits // 8,
                "little": field.byte_order(dialect) == "little",
                "accepts": [field.range] if field.range else None,
                "expected": field.accepted() or None,
            }
        assert isinstance(field, Text | Bytes)
        if isinstance(field, Text):
            if (encoding := codecs.lookup(field.encoding).name) not in _ENCODINGS:
                raise Inexpressible(f"{field.name} is in {field.encoding}, which the dissector can't decode")
            table |= {"encoding": _ENCODINGS[encoding], "little": encoding.endswith("-le")}
        extent = field.length if field.size is None else field.size
        return table | {"form": "string", "count": self._extent(extent, dialect), "delimiter": field.end}


def _require_plain(field: Field[Any]) -> None:
    parts = (UInt, VarUInt, Float, Bool, Length, Checksum, List, Group, Text, Bytes)
    if not any(isinstance(field, part) and type(field).read is part.read for part in parts):
        raise Inexpressible(f"{field.name} is read by Python code ({type(field).__name__})")
    is_ended_twice = isinstance(field, Text | Bytes) and field.length is not None and field.end
    if is_ended_twice or (isinstance(field, List) and field.end) or getattr(field, "scale", 1) != 1:
        raise Inexpressible(f"the dissector can't tell where {field.name} ends")


def _runs(values: Collection[int]) -> list[list[int]]:
    runs: list[list[int]] = []
    for value in sorted(values):
        if runs and runs[-1][1] == value - 1:
            runs[-1][1] = value
        else:
            runs.append([value, value])
    return runs
