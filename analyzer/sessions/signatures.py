"""Common protocols that are no game, known by their first bytes so that they are dropped at once."""

from __future__ import annotations

import re
import zlib
from collections.abc import Sequence

_TCP_SIGNATURES = re.compile(
    rb"(?P<HTTP>(?:GET|POST|HEAD|PUT|DELETE|OPTIONS|PATCH|CONNECT|PRI) \S+ HTTP/\d|HTTP/1\.[01] \d\d\d)"
    rb"|(?P<SSH>SSH-\d\.\d+-)"
    rb"|(?P<SMTP_or_FTP>220[ -][ -~]{4})"
    rb"|(?P<PostgreSQL>\0\0\0\x08\x04\xd2\x16[\x2f\x30]|\0\0..\0\x03\0[\0-\x02][a-z_]{4})"
    rb"|(?P<Redis>\*\d+\r\n\$\d+\r\n)",
    re.DOTALL,
)
# A query or reply with one question, whose name starts with a label.
_DNS = re.compile(rb"..[\x00\x01\x80\x81\x84\x85].\0\x01\0.\0.\0.[\x01-\x3f][\w-]", re.DOTALL)
_DHCP_COOKIE = b"\x63\x82\x53\x63"
_STRUCTURE = re.compile(rb"[a-z]{4}|\0\0")


def is_noise(writes: Sequence[bytes]) -> bool:
    """Whether traffic looks encrypted throughout, so that no format could be read in it.

    A game that begins with a compressed map still has a short write, or a word or zeros at the head of one.
    """
    if len(writes) < 3 or any(len(one) < 48 or _STRUCTURE.search(one, 0, 48) for one in writes[:4]):
        return False
    joined = b"".join(writes)[:4096]
    return len(joined) >= 2048 and len(zlib.compress(joined, 1)) >= len(joined)


def known_protocol(transport: str, first: bytes) -> str | None:
    """The name of the protocol whose first write or datagram this is."""
    if transport == "tcp":
        match = _TCP_SIGNATURES.match(first)
        return match.lastgroup.replace("_", " ") if match and match.lastgroup else None
    if _DNS.match(first):
        return "DNS"
    if first[236:240] == _DHCP_COOKIE:
        return "DHCP"
    if len(first) >= 1200 and first[0] >= 0xC0 and first[1:5] == b"\0\0\0\x01":
        return "QUIC"
    return None
