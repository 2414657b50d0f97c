"""What may be said before a game, from RFC 1928, RFC 1929, the SOCKS 4 notes and HAProxy's spec."""

from tests.support.polling import PAGE_REQUEST, response

_V2 = b"\r\n\r\n\0\r\nQUIT\n"
_GRANTED_4 = (1, bytes.fromhex("005a 0000 00000000"))
_GRANTED_5 = (1, bytes.fromhex("05000001 0a000001 9c40"))
_CONNECT = (0, b"CONNECT game.test:5432 HTTP/1.1\r\nHost: game.test:5432\r\n\r\n")
_ESTABLISHED = (1, b"HTTP/1.1 200 Connection established\r\n\r\n")

SOCKS = {
    "socks4": [(0, bytes.fromhex("0401 1538 0a000002") + b"ann\0"), _GRANTED_4],
    "socks4a": [(0, bytes.fromhex("0401 1538 00000001") + b"\0game.test\0"), _GRANTED_4],
    "socks5": [(0, b"\5\1\0"), (1, b"\5\0"), (0, bytes.fromhex("05010001 0a000002 1538")), _GRANTED_5],
    "socks5 at once": [
        (0, b"\5\1\0" + bytes.fromhex("05010001 0a000002 1538")),
        (1, b"\5\0" + _GRANTED_5[1]),
    ],
    "socks5 ipv6": [(0, b"\5\1\0"), (1, b"\5\0"), (0, b"\5\1\0\4" + bytes(15) + b"\1\x15\x38"), _GRANTED_5],
    "socks5 login": [
        (0, b"\5\2\0\2"),
        (1, b"\5\2"),
        (0, b"\1\3ann\6secret"),
        (1, b"\1\0"),
        (0, b"\5\1\0\3\x09game.test\x15\x38"),
        _GRANTED_5,
    ],
}
PROXY_HEADERS = {
    "proxy1": [(0, b"PROXY TCP4 192.0.2.1 10.0.0.2 50000 5432\r\n")],
    "proxy1 unknown": [(0, b"PROXY UNKNOWN\r\n")],
    "proxy2": [(0, _V2 + bytes.fromhex("2111 0010 c0000201 0a000002 c350 1538 04000100"))],
    "proxy2 local": [(0, _V2 + bytes.fromhex("2000 0000"))],
}
OPENINGS = {
    **SOCKS,
    **PROXY_HEADERS,
    "connect": [_CONNECT, _ESTABLISHED],
    "connect with a login": [_CONNECT, (1, response(b"who?", status="407 Who")), _CONNECT, _ESTABLISHED],
    "one after another": [*PROXY_HEADERS["proxy1"], _CONNECT, _ESTABLISHED, *SOCKS["socks5"]],
}
PAGE = [(0, PAGE_REQUEST), (1, response(b'{"type":"config"}'))]
