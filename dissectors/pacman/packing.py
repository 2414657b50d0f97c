"""A message's fields, rearranged as a dialect packs them."""

from __future__ import annotations

from functools import cache
from typing import Any

from dissectors.pacman.dialects import SPEC, Packing
from dissectors.pacman.rules import PADDING
from dissectors.toolkit import Codec, Dialect, Message, Reserved, Tag, UInt

Named = list[tuple[str, UInt]]


class PackedMessage(Message):
    """Its declaration gives the spec's packing, and the others are derived from that."""

    @classmethod
    def codec_for(cls, dialect: Dialect | str | None = None) -> Codec:
        codec = super().codec_for(dialect)
        if codec.dialect is SPEC or not isinstance(codec.dialect, Packing):
            return codec
        return _repacked(codec, codec.dialect)


@cache
def _repacked(plain: Codec, packing: Packing) -> Codec:
    message = plain.message
    declared: dict[str, Any] = {field.name: field for field in message.declaration.fields}
    declared.pop("padding", None)
    seq, priority = declared["seq"], declared["priority"].default
    if not packing.seq_bits:
        del declared["seq"]
    elif packing.seq_bits != seq.bits:
        declared["seq"] = UInt(bits=packing.seq_bits, range=(0, 7), default=seq.default, volatile=True)
    if not packing.has_fixed_header:
        # One type's fields lie where another has its type, so every fixed bit must help to tell them apart.
        declared["priority"] = Tag(priority, bits=1)
        declared["priority"].visible = True
        if packing.seq_bits and not priority:
            declared["seq"] = Tag(range(1, 8), bits=packing.seq_bits, default=1, volatile=True)
    fields: Named = list(declared.items())
    if spare := -sum(field.bits or 0 for _, field in fields) % 8:
        padding = Reserved(spare, rule=PADDING) if packing.has_fixed_header else Tag(0, bits=spare)
        fields.insert(0 if packing.pads_left else len(fields), ("padding", padding))
    if packing.is_low_first:
        fields.reverse()
    if packing.order == "little":
        fields = _low_words_first(fields)
    form: type[Message] = type(message.__name__, (Message,), dict(fields))
    codec = form.codec_for(packing)
    codec.message = message
    return codec


def _low_words_first(fields: Named) -> Named:
    """A codec swaps the bytes within each group of fields that fills whole bytes, but not the groups."""
    result: Named = []
    place = bits = 0
    for name, field in fields:
        result.insert(place, (name, field))
        bits += field.bits or 0
        place = place + 1 if bits % 8 else 0
    return result
