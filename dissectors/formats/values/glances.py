"""What a few writes must hold if JSON, MessagePack or CBOR is to be likely. Other bytes seldom have it.

The evidence for a binary format lies in its text and floats, and a very little in each message. So it takes
one long text, or two shorter ones or floats, or a good many values in a row. Matching that is far quicker
than parsing, and a capture may have thousands of short flows.
"""

from __future__ import annotations

import re
from functools import cache

from dissectors.toolkit.formats.structured.notations import CBOR, MSGPACK, ValueFormat

LONG_TEXT = 6
VALUES_IN_A_ROW = 12
_JSON = rb"[\[{]\s*[\"\[\]{}\dtfnNI-]"
_LETTERS = rb"(?:[ -~]{%d}|[ -~]{0,%d}[\xc2-\xf4][\x80-\xbf]{1,3}(?:[ -~]{2}|[ -~]?[\xc2-\xf4][\x80-\xbf]))"
_LIKELY_FLOAT = rb"[\0\x35-\x58\x80\xb5-\xd8]"


@cache
def glance_for(format: ValueFormat) -> re.Pattern[bytes]:
    if format is MSGPACK:
        floats, others = rb"[\xca\xcb]" + _LIKELY_FLOAT, rb"\xc0|\xd4.."
        return _binary(
            format, 0xA0, rb"[\xa4-\xbf]|\xd9.|\xda..", floats, rb"[\x80-\x9f]|[\xdc\xde]..", others
        )
    if format is CBOR:
        floats, others = rb"\xf9|[\xfa\xfb]" + _LIKELY_FLOAT, rb"[\xf6\xf7\xff]"
        containers = rb"[\x80-\x97\x9f-\xb7\xbf]|[\x98\xb8\xd8].|[\x99\xb9\xd9].."
        return _binary(format, 0x60, rb"[\x64-\x77]|\x78.|\x79..", floats, containers, others)
    return re.compile(_JSON)


def _binary(
    format: ValueFormat, empty_text: int, long_heads: bytes, floats: bytes, containers: bytes, others: bytes
) -> re.Pattern[bytes]:
    long_text = b"(?:%b)%b" % (long_heads, _LETTERS % (LONG_TEXT, LONG_TEXT - 1))
    texts = [rb"\x%02x[ -~]{%d}" % (empty_text + size, size) for size in range(1, LONG_TEXT)]
    telling = b"(?:%b)" % b"|".join([*texts, floats])
    scalars = map(format.notation.scalar_pattern, ("int", "bool", "float", "text", "bytes"))
    values = b"(?>%b){%d}" % (b"|".join([containers, others, *scalars]), VALUES_IN_A_ROW)
    in_a_row = rb"\A(?=%b)%b" % (containers, values)
    return re.compile(b"%b|%b|%b.*%b" % (in_a_row, long_text, telling, telling), re.DOTALL)
