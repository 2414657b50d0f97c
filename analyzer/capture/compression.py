"""Undoes gzip, zstd and lz4 on a stream of chunks, in bounded memory."""

import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from analyzer.capture.packets import DamagedCapture

CHUNK_BYTES = 64 * 1024


class _Codec(NamedTuple):
    name: str
    start: Callable[[], tuple[Any, type[Exception]]]
    """Gives a decompressor for one frame, and the error that it raises."""
    step: int
    """Input bytes per call: few enough that even the best ratio gives only some megabytes."""


def _gzip() -> tuple[Any, type[Exception]]:
    return zlib.decompressobj(zlib.MAX_WBITS | 16), zlib.error


def _zstd() -> tuple[Any, type[Exception]]:
    import zstandard

    return zstandard.ZstdDecompressor().decompressobj(), zstandard.ZstdError


def _lz4() -> tuple[Any, type[Exception]]:
    import lz4.frame

    return lz4.frame.LZ4FrameDecompressor(), RuntimeError


_CODECS = {
    b"\x1f\x8b": _Codec("gzip", _gzip, 4096),
    b"\x28\xb5\x2f\xfd": _Codec("zstd", _zstd, 256),
    b"\x50\x2a\x4d\x18": _Codec("zstd", _zstd, 256),  # A skippable frame, with which pzstd begins.
    b"\x04\x22\x4d\x18": _Codec("lz4", _lz4, 16384),
}


def decompressed(head: bytes, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The plain content of chunks that begin with `head`. An empty chunk, a pause, is passed on."""
    for magic, codec in _CODECS.items():
        if head.startswith(magic):
            return _decompress(codec, chunks)
    return chunks


def _decompress(codec: _Codec, chunks: Iterator[bytes]) -> Iterator[bytes]:
    frame = None
    for chunk in chunks:
        plain = bytearray()
        for at in range(0, len(chunk), codec.step):
            piece = chunk[at : at + codec.step]
            # Zeros between frames are padding.
            while piece := piece if frame else piece.lstrip(b"\0"):
                if frame is None:
                    frame, failure = codec.start()
                before = frame.copy() if hasattr(frame, "copy") else None
                try:
                    plain += frame.decompress(piece)
                except failure:
                    if plain := plain + _salvage(before, piece):
                        yield bytes(plain)
                    raise DamagedCapture(f"corrupt (its {codec.name} data is damaged)") from None
                piece, frame = (frame.unused_data or b"", None) if frame.eof else (b"", frame)
            if len(plain) >= CHUNK_BYTES:
                for start in range(0, len(plain), CHUNK_BYTES):
                    yield bytes(plain[start : start + CHUNK_BYTES])
                plain.clear()
        if plain or not chunk:
            yield bytes(plain)
    if frame is not None:
        raise DamagedCapture(f"cut short (its {codec.name} data ends early)")


def _salvage(frame: Any, piece: bytes) -> bytes:
    """zlib drops a failed call's output, so go over the piece again in single bytes."""
    plain = bytearray()
    for at in range(len(piece) if frame else 0):
        try:
            plain += frame.decompress(piece[at : at + 1])
        except zlib.error:
            break
    return bytes(plain)
