"""The two handshake messages that decryption needs (RFC 8446 §4.1.2 and §4.1.3)."""

from __future__ import annotations

from typing import NamedTuple

CLIENT_HELLO, SERVER_HELLO = 1, 2
TLS_1_2, TLS_1_3 = 0x0303, 0x0304
_SERVER_NAME, _ENCRYPT_THEN_MAC, _EARLY_DATA, _SUPPORTED_VERSIONS = 0, 22, 42, 43
# A hello's vectors have 16-bit lengths, so a longer message is none.
_LONGEST_HELLO = 3 << 16


class ClientHello(NamedTuple):
    random: bytes
    server_name: str | None
    early_data: bool


class ServerHello(NamedTuple):
    random: bytes
    version: int
    suite: int
    encrypt_then_mac: bool


def version_name(version: int) -> str:
    if version == 0x0300:
        return "SSL 3.0"
    return f"TLS 1.{version - 0x0301}" if 0x0301 <= version <= TLS_1_3 else f"TLS version 0x{version:04x}"


class HelloReader:
    """Joins one direction's handshake records, and keeps only the hellos."""

    def __init__(self) -> None:
        self._held = bytearray()
        self._passing = 0

    def feed(self, fragment: bytes) -> list[ClientHello | ServerHello]:
        hellos: list[ClientHello | ServerHello] = []
        held = self._held
        held += fragment
        while True:
            passed = min(self._passing, len(held))
            del held[:passed]
            self._passing -= passed
            if len(held) < 4:
                return hellos
            self._passing = size = 4 + int.from_bytes(held[1:4])
            if held[0] in (CLIENT_HELLO, SERVER_HELLO) and size <= _LONGEST_HELLO:
                if size > len(held):
                    self._passing = 0
                    return hellos
                if hello := _parse(held[0], bytes(held[4:size])):
                    hellos.append(hello)


def _vector(data: bytes, at: int, width: int) -> tuple[bytes, int]:
    """A value that follows its length, and the offset after it."""
    stop = at + width + int.from_bytes(data[at : at + width])
    return data[at + width : stop], stop


def _extensions(body: bytes, at: int) -> dict[int, bytes]:
    block, at = _vector(body, at, 2)[0], 0
    extensions = {}
    while at + 4 <= len(block):
        code = int.from_bytes(block[at : at + 2])
        extensions[code], at = _vector(block, at + 2, 2)
    return extensions


def _parse(kind: int, body: bytes) -> ClientHello | ServerHello | None:
    random = body[2:34]
    _, at = _vector(body, 34, 1)
    if at + 3 > len(body) or body[0] != 3:
        return None
    if kind == SERVER_HELLO:
        extensions = _extensions(body, at + 3)
        version = int.from_bytes(extensions.get(_SUPPORTED_VERSIONS, body)[:2])
        return ServerHello(
            random, version, int.from_bytes(body[at : at + 2]), _ENCRYPT_THEN_MAC in extensions
        )
    _, at = _vector(body, at, 2)
    _, at = _vector(body, at, 1)
    extensions = _extensions(body, at)
    name = _vector(extensions.get(_SERVER_NAME, b""), 3, 2)[0][:255]
    return ClientHello(random, name.decode("ascii", "replace") or None, _EARLY_DATA in extensions)
