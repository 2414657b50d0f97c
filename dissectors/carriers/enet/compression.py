"""The ways in which games compress ENet's datagrams. None of them is named on the wire.

Each function gives at most MAX_BYTES, or raises Malformed. netcord needs no compressors, because a peer
takes an uncompressed datagram whatever it was set up with.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from functools import lru_cache

from dissectors.carriers.enet.range_coder import decode
from dissectors.toolkit.fields.base import Malformed, PastLimit

MAX_BYTES = 4096
"""ENet's own buffer is no larger."""
_TOO_LONG = f"a datagram inflates to more than {MAX_BYTES:,} bytes"


def _bounded(plain: bytes) -> bytes:
    if len(plain) > MAX_BYTES:
        raise PastLimit(_TOO_LONG)
    return plain


@lru_cache(maxsize=16)
def from_range_coder(data: bytes) -> bytes:
    """It is slow, and detection asks about the same datagrams several times."""
    return _bounded(decode(data, MAX_BYTES + 1))


def from_fastlz(data: bytes) -> bytes:
    """FastLZ's level 1, which it uses for anything under 64 KiB."""
    if not data or data[0] >> 5:
        raise Malformed("this isn't FastLZ")
    plain, at = bytearray(), 0
    while at < len(data) and len(plain) <= MAX_BYTES:
        length, low = divmod(data[at], 32)
        start, at = at + 1, at + (low + 2 if not length else 3 if length == 7 else 2)
        if at > len(data):
            raise Malformed("the FastLZ data is cut short")
        if not length:
            plain += data[start:at]
            continue
        length += 2 + (data[start] if length == 7 else 0)
        back = (low << 8) + data[at - 1] + 1
        if back > len(plain):
            raise Malformed("the FastLZ data refers to bytes before its start")
        # A match may be longer than its distance, and then repeats itself.
        plain += (plain[-back:][:length] * (length // back + 1))[:length]
    return _bounded(bytes(plain))


def from_zlib(data: bytes) -> bytes:
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
    try:
        plain = _bounded(inflater.decompress(data, MAX_BYTES + 1))
    except zlib.error:
        raise Malformed("this isn't zlib") from None
    if not inflater.eof:
        raise Malformed("the zlib data is cut short")
    return plain


def from_zstd(data: bytes) -> bytes:
    if not data.startswith(b"\x28\xb5\x2f\xfd"):
        raise Malformed("this isn't zstd")
    import zstandard

    try:
        return _bounded(zstandard.ZstdDecompressor().stream_reader(data).read(MAX_BYTES + 1))
    except zstandard.ZstdError:
        raise Malformed("the zstd data is damaged") from None


def from_lz4(data: bytes) -> bytes:
    import lz4.block

    try:
        return bytes(lz4.block.decompress(data, uncompressed_size=MAX_BYTES))
    except lz4.block.LZ4BlockError:
        raise Malformed("this isn't LZ4") from None


CODECS: dict[str, Callable[[bytes], bytes]] = {
    "zstd": from_zstd,
    "zlib": from_zlib,
    "fastlz": from_fastlz,
    "range coder": from_range_coder,
    "lz4": from_lz4,
}
