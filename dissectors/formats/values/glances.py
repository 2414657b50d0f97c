"""What a few writes must hold if JSON, MessagePack or CBOR is to be likely. Other bytes seldom have it.

The evidence for a binary format lies in its text and floats, and a very little in each message. So it takes
a text of three letters, or two shorter ones or floats, or a good many values in a row. Matching that is far
quicker than parsing, and a capture may have thousands of short flows.
"""

from __future__ import annotations

import re
from functools import cache
from typing import NamedTuple

from dissectors.toolkit.formats.structured.notations import CBOR, MSGPACK, ValueFormat

LONG_TEXT = 6
VALUES_IN_A_ROW = 12
_JSON = rb"[\[{]\s*[\"\[\]{}\dtfnNI-]"
_NO_ASCII = rb"[ -~]{0,%d}[\xc2-\xf4][\x80-\xbf]" % (LONG_TEXT - 1)
_LETTERS = rb"(?:[ -~]{%d}|%b{1,3}(?:[ -~]{2}|[ -~]?[\xc2-\xf4][\x80-\xbf]))" % (LONG_TEXT, _NO_ASCII)
_LIKELY_FLOAT = rb"[\0\x35-\x58\x80\xb5-\xd8]"


class _Heads(NamedTuple):
    """How a binary format begins its values."""

    empty_text: int
    map_of_one: bytes
    long_texts: bytes
    floats: bytes
    containers: bytes
    others: bytes


_HEADS = {
    MSGPACK: _Heads(
        empty_text=0xA0,
        map_of_one=rb"\x81",
        long_texts=rb"[\xa6-\xbf]|\xd9.|\xda..",
        floats=rb"[\xca\xcb]" + _LIKELY_FLOAT,
        containers=rb"[\x80-\x9f]|[\xdc\xde]..",
        others=rb"\xc0|\xd4..",
    ),
    CBOR: _Heads(
        empty_text=0x60,
        map_of_one=rb"[\xa1\xbf]",
        long_texts=rb"[\x66-\x77]|\x78.|\x79..",
        floats=rb"\xf9|[\xfa\xfb]" + _LIKELY_FLOAT,
        containers=rb"[\x80-\x97\x9f-\xb7\xbf]|[\x98\xb8\xd8].|[\x99\xb9\xd9]..",
        others=rb"[\xf6\xf7\xff]",
    ),
}


@cache
def glance_for(format: ValueFormat) -> re.Pattern[bytes]:
    if (heads := _HEADS.get(format)) is None:
        return re.compile(_JSON)
    empty = heads.empty_text
    texts = [rb"\x%02x[ -~]{%d}" % (empty + size, size) for size in range(1, LONG_TEXT)]
    foreign = rb"[\x%02x-\x%02x]%b" % (empty + 2, empty + LONG_TEXT + 3, _NO_ASCII)
    telling = b"(?:%b)" % b"|".join([*texts, foreign, heads.floats])
    scalars = map(format.notation.scalar_pattern, ("int", "bool", "float", "text", "bytes"))
    value = b"|".join([heads.containers, heads.others, *scalars])
    enough = [
        rb"\A(?=%b)(?>%b){%d}" % (heads.containers, value, VALUES_IN_A_ROW),
        b"(?:%b)%b" % (heads.long_texts, _LETTERS),
        *texts[2:],
        # An only key names its message too, and so counts twice.
        heads.map_of_one + telling,
        b"%b.*%b" % (telling, telling),
    ]
    return re.compile(b"|".join(enough), re.DOTALL)
