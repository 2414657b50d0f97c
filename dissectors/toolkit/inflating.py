"""The usual methods of compression. Each stops inflating at a limit."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from dissectors.toolkit.fields.base import Malformed
from dissectors.toolkit.reading.reader import count_bytes

ZSTD_STEP = 128
"""zstd can't be told to stop, so it is fed this many bytes at a time. They inflate to 4 MiB at most."""


def _drain(inflater: Any, data: bytes, limit: int) -> bytes:
    body = bytes(inflater.decompress(data, limit + 1))
    if len(body) <= limit and (inflater.unused_data or not inflater.eof):
        raise Malformed("bytes follow its end" if inflater.eof else "it ends early")
    return body


def _inflate_zlib(window: int, data: bytes, limit: int) -> bytes:
    try:
        return _drain(zlib.decompressobj(window), data, limit)
    except zlib.error as error:
        raise Malformed(str(error).rpartition(": ")[2]) from None


def _inflate_zstd(data: bytes, limit: int) -> bytes:
    import zstandard

    inflater, body, position = zstandard.ZstdDecompressor().decompressobj(), bytearray(), 0
    try:
        while position < len(data) and len(body) <= limit and not inflater.eof:
            body += inflater.decompress(data[position : position + ZSTD_STEP])
            position += ZSTD_STEP
    except zstandard.ZstdError as error:
        raise Malformed(str(error).rpartition(": ")[2]) from None
    if len(body) <= limit and (position < len(data) or inflater.unused_data or not inflater.eof):
        raise Malformed("bytes follow its end" if inflater.eof else "it ends early")
    return bytes(body)


def _deflate_zstd(body: bytes) -> bytes:
    import zstandard

    return zstandard.compress(body)


def _inflate_lz4(data: bytes, limit: int) -> bytes:
    import lz4.frame

    try:
        return _drain(lz4.frame.LZ4FrameDecompressor(), data, limit)
    except RuntimeError as error:
        raise Malformed(str(error).rpartition(": ")[2]) from None


def _deflate_lz4(body: bytes) -> bytes:
    import lz4.frame

    return bytes(lz4.frame.compress(body))


def _inflate_lz4_block(data: bytes, limit: int) -> bytes:
    import lz4.block

    try:
        return bytes(lz4.block.decompress(data, uncompressed_size=limit + 1))
    except lz4.block.LZ4BlockError:
        raise Malformed(f"it is corrupt, or holds over {count_bytes(limit)}") from None


def _deflate_lz4_block(body: bytes) -> bytes:
    import lz4.block

    return bytes(lz4.block.compress(body, store_size=False))


class Method(NamedTuple):
    inflate: Callable[[bytes, int], bytes]
    """Raises Malformed, or gives the body. It stops soon after the body has passed the given size."""
    deflate: Callable[[bytes], bytes]
    magic: tuple[bytes, ...] = ()


def _zlib_method(window: int, *magic: bytes) -> Method:
    return Method(partial(_inflate_zlib, window), partial(zlib.compress, wbits=window), magic)


METHODS = {
    "zlib": _zlib_method(15, b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda"),
    "gzip": _zlib_method(31, b"\x1f\x8b\x08"),
    "deflate": _zlib_method(-15),
    "zstd": Method(_inflate_zstd, _deflate_zstd, (b"\x28\xb5\x2f\xfd",)),
    "lz4": Method(_inflate_lz4, _deflate_lz4, (b"\x04\x22\x4d\x18",)),
    "lz4-block": Method(_inflate_lz4_block, _deflate_lz4_block),
}
