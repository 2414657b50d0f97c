"""Derives the keys that open records. This is imported only once a secret has been logged."""

from __future__ import annotations

import hashlib
import hmac

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305

from analyzer.transport.tls.records import HEADER_BYTES, TAG_BYTES
from analyzer.transport.tls.suites import Suite

_NONCE_BYTES = 12
_BLOCK_BYTES = 16


def _aead(suite: Suite, key: bytes) -> AESGCM | ChaCha20Poly1305:
    return ChaCha20Poly1305(key) if suite.chacha else AESGCM(key)


class Tls13Cipher:
    """RFC 8446 §5.2, §5.3 and §7."""

    overhead = HEADER_BYTES + 1 + TAG_BYTES

    def __init__(self, suite: Suite, secret: bytes) -> None:
        self._suite, self._secret = suite, secret
        self._aead = _aead(suite, self._expand(b"key", suite.key_bytes))
        self._iv = int.from_bytes(self._expand(b"iv", _NONCE_BYTES))

    def _expand(self, label: bytes, size: int) -> bytes:
        """HKDF-Expand-Label with no context. Nothing here is longer than one block of the hash."""
        label = b"tls13 " + label
        info = size.to_bytes(2) + bytes([len(label)]) + label + b"\0"
        return hmac.digest(self._secret, info + b"\1", self._suite.hash)[:size]

    def updated(self) -> Tls13Cipher:
        return Tls13Cipher(self._suite, self._expand(b"traffic upd", len(self._secret)))

    def open(self, record: bytes, sequence: int) -> tuple[int, bytes] | None:
        """The content's type and bytes, or None if the record doesn't authenticate."""
        nonce = (self._iv ^ sequence).to_bytes(_NONCE_BYTES)
        try:
            inner = self._aead.decrypt(nonce, record[HEADER_BYTES:], record[:HEADER_BYTES]).rstrip(b"\0")
        except InvalidTag:
            return None
        return (inner[-1], inner[:-1]) if inner else None


def _key_block(suite: Suite, master: bytes, randoms: bytes, sizes: list[int], *, client: bool) -> list[bytes]:
    """One side's keys of these sizes (RFC 5246 §6.3). `randoms` is the server's, then the client's."""
    seed = chain = b"key expansion" + randoms
    block = b""
    while len(block) < 2 * sum(sizes):
        chain = hmac.digest(master, chain, suite.hash)
        block += hmac.digest(master, chain + seed, suite.hash)
    keys = []
    for size in sizes:
        keys.append(block[:size] if client else block[size : 2 * size])
        block = block[2 * size :]
    return keys


def _associated(record: bytes, sequence: int, size: int) -> bytes:
    return sequence.to_bytes(8) + record[:3] + size.to_bytes(2)


class Tls12AeadCipher:
    """RFC 5246 §6.2.3.3, with the nonces of RFC 5288 (GCM) and RFC 7905 (ChaCha20)."""

    def __init__(self, suite: Suite, master: bytes, randoms: bytes, *, client: bool) -> None:
        self._explicit_bytes = 0 if suite.chacha else 8
        self.overhead = HEADER_BYTES + self._explicit_bytes + TAG_BYTES
        sizes = [suite.key_bytes, _NONCE_BYTES - self._explicit_bytes]
        key, self._iv = _key_block(suite, master, randoms, sizes, client=client)
        self._aead = _aead(suite, key)

    def open(self, record: bytes, sequence: int) -> tuple[int, bytes] | None:
        size, body = len(record) - self.overhead, HEADER_BYTES + self._explicit_bytes
        if size < 0:
            return None
        if self._explicit_bytes:
            nonce = self._iv + record[HEADER_BYTES:body]
        else:
            nonce = (int.from_bytes(self._iv) ^ sequence).to_bytes(_NONCE_BYTES)
        associated = _associated(record, sequence, size)
        try:
            return record[0], self._aead.decrypt(nonce, record[body:], associated)
        except InvalidTag:
            return None


class Tls12CbcCipher:
    """RFC 5246 §6.2.3.2, and RFC 7366 where the MAC is of the ciphertext."""

    def __init__(self, suite: Suite, master: bytes, randoms: bytes, *, client: bool) -> None:
        self._suite = suite
        self._mac_bytes = hashlib.new(suite.cbc_mac).digest_size
        self.overhead = HEADER_BYTES + _BLOCK_BYTES + self._mac_bytes + 1
        sizes = [self._mac_bytes, suite.key_bytes]
        self._mac_key, key = _key_block(suite, master, randoms, sizes, client=client)
        self._aes = algorithms.AES(key)

    def open(self, record: bytes, sequence: int) -> tuple[int, bytes] | None:
        body, split = record[HEADER_BYTES:], -self._mac_bytes
        if self._suite.encrypt_then_mac:
            signed, mac = body[:split], body[split:]
            content = self._decrypt(signed)
        else:
            inner = self._decrypt(body)
            content, signed, mac = inner[:split], inner[:split], inner[split:]
        expected = hmac.digest(
            self._mac_key, _associated(record, sequence, len(signed)) + signed, self._suite.cbc_mac
        )
        return (record[0], content) if mac == expected else None

    def _decrypt(self, body: bytes) -> bytes:
        if len(body) < 2 * _BLOCK_BYTES or len(body) % _BLOCK_BYTES:
            return b""
        padded = Cipher(self._aes, modes.CBC(body[:_BLOCK_BYTES])).decryptor().update(body[_BLOCK_BYTES:])
        return padded[: -1 - padded[-1]]


RecordCipher = Tls13Cipher | Tls12AeadCipher | Tls12CbcCipher
