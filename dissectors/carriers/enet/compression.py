"""The ways in which games compress ENet's datagrams. None of them is named on the wire.

Each function gives at most MAX_BYTES, or raises Malformed. netcord needs no compressors, because a peer
takes an uncompressed datagram whatever it was set up with.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from dissectors.carriers.enet.range_coder import decode
from dissectors.toolkit.fields.base import Malformed, PastLimit
from dissectors.toolkit.inflating import METHODS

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
    if not data or data[0] & 0x0F not in (8, 15):
        raise Malformed("this is neither zlib nor gzip")
    method = METHODS["gzip" if data.startswith(METHODS["gzip"].magic) else "zlib"]
    return _bounded(method.inflate(data, MAX_BYTES))


def from_zstd(data: bytes) -> bytes:
    """The toolkit's method may pass its limit by megabytes, which is too much for each datagram."""
    if not data.startswith(METHODS["zstd"].magic):
        raise Malformed("this isn't zstd")
    import zstandard

    try:
        return _bounded(zstandard.ZstdDecompressor().stream_reader(data).read(MAX_BYTES + 1))
    except zstandard.ZstdError:
        raise Malformed("the zstd data is damaged") from None


def from_lz4(data: bytes) -> bytes:
    return _bounded(METHODS["lz4-block"].inflate(data, MAX_BYTES))


CODECS: dict[str, Callable[[bytes], bytes]] = {
    "zstd": from_zstd,
    "zlib": from_zlib,
    "fastlz": from_fastlz,
    "range coder": from_range_coder,
    "lz4": from_lz4,
}
