"""The usual checksums, by name. A CRC's parameters are those of the RevEng catalogue."""

from __future__ import annotations

import zlib
from binascii import crc_hqx
from collections.abc import Callable
from functools import cache, partial, reduce
from itertools import accumulate
from operator import xor
from typing import NamedTuple


class Algorithm(NamedTuple):
    bits: int
    function: Callable[[bytes], int]


@cache
def _table(polynomial: int, reflected: bool) -> list[int]:
    def step(value: int, _: int) -> int:
        if reflected:
            return value >> 1 ^ (polynomial if value & 1 else 0)
        return (value << 1 & 0xFF) ^ (polynomial if value & 0x80 else 0)

    return [reduce(step, range(8), byte) for byte in range(256)]


def _crc(polynomial: int, start: int, final: int, data: bytes, reflected: bool = True) -> int:
    """A reflected CRC of any width, or an unreflected one of eight bits."""
    table, value = _table(polynomial, reflected), start
    for byte in data:
        value = value >> 8 ^ table[(value ^ byte) & 0xFF]
    return value ^ final


def _internet(data: bytes) -> int:
    """The ones' complement sum of RFC 1071."""
    total = (sum(data[::2]) << 8) + sum(data[1::2])
    return 0xFFFF - ((total - 1) % 0xFFFF + 1 if total else 0)


def _fletcher16(data: bytes) -> int:
    return sum(accumulate(data)) % 255 << 8 | sum(data) % 255


CHECKSUMS = {
    "sum": Algorithm(8, sum),
    "xor": Algorithm(8, lambda data: reduce(xor, data, 0)),
    "crc8": Algorithm(8, partial(_crc, 0x07, 0, 0, reflected=False)),
    "crc16-arc": Algorithm(16, partial(_crc, 0xA001, 0, 0)),
    "crc16-modbus": Algorithm(16, partial(_crc, 0xA001, 0xFFFF, 0)),
    "crc16-kermit": Algorithm(16, partial(_crc, 0x8408, 0, 0)),
    "crc16-x25": Algorithm(16, partial(_crc, 0x8408, 0xFFFF, 0xFFFF)),
    "crc16-xmodem": Algorithm(16, lambda data: crc_hqx(data, 0)),
    "crc16-ccitt-false": Algorithm(16, lambda data: crc_hqx(data, 0xFFFF)),
    "fletcher16": Algorithm(16, _fletcher16),
    "internet": Algorithm(16, _internet),
    "crc32": Algorithm(32, zlib.crc32),
    "crc32c": Algorithm(32, partial(_crc, 0x82F63B78, 0xFFFFFFFF, 0xFFFFFFFF)),
    "adler32": Algorithm(32, zlib.adler32),
}
