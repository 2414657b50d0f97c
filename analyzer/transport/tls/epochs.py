"""The keys that one direction uses, one after another.

A record's tag proves which key and sequence number made it. So a record that fails is tried with the
keys that could come next, and nothing depends on having seen a Finished or a KeyUpdate.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from analyzer.transport.tls.keylog import KeyLog
from analyzer.transport.tls.suites import Suite

if TYPE_CHECKING:
    from analyzer.transport.tls.ciphers import RecordCipher

EARLY, HANDSHAKE, TRAFFIC = 0, 1, 2
"""Epochs. Each key update adds one to the last. TLS 1.2 has only that one."""
_UPDATES_TRIED = 2


class HelloParameters(NamedTuple):
    """What the hellos say that the keys depend on."""

    client_random: bytes
    suite: Suite
    server_random: bytes | None = None
    """Only TLS 1.2 needs the server's random number."""


class Epochs:
    def __init__(self, keys: KeyLog, session: HelloParameters, *, client: bool) -> None:
        self.session = session
        self.epoch = -1
        self.missed = 0
        """How many of its epoch's records were passed over to reach the last one that was opened."""
        self._keys = keys
        self._client = client
        self._cipher: RecordCipher | None = None
        self._sequence = 0
        side = "CLIENT" if client else "SERVER"
        self._labels = {TRAFFIC: "CLIENT_RANDOM"}
        if session.server_random is None:
            self._labels = {EARLY: "CLIENT_EARLY_TRAFFIC_SECRET"} if client else {}
            self._labels |= {
                HANDSHAKE: f"{side}_HANDSHAKE_TRAFFIC_SECRET",
                TRAFFIC: f"{side}_TRAFFIC_SECRET_0",
            }

    @property
    def overhead(self) -> int:
        """What a record adds to its content, padding aside."""
        return self._cipher.overhead if self._cipher else 0

    def secret(self, epoch: int) -> bytes | None:
        label = self._labels.get(epoch)
        return self._keys.secret(label, self.session.client_random) if label else None

    def open(self, record: bytes, reach: int) -> tuple[int, bytes] | None:
        """The record's type and content. Up to `reach` records before it may be missing."""
        if self._cipher and (content := self._cipher.open(record, self._sequence)):
            self._sequence += 1
            self.missed = 0
            return content
        choices = [(self.epoch, self._cipher, self._sequence)] if self._cipher else []
        choices += ((epoch, cipher, 0) for epoch, cipher in self._later_ciphers())
        for missed in range(reach + 1 if choices else 0):
            for epoch, cipher, first in choices:
                if content := cipher.open(record, first + missed):
                    self.epoch, self._cipher, self.missed = epoch, cipher, missed
                    self._sequence = first + missed + 1
                    return content
        return None

    def _later_ciphers(self) -> Iterator[tuple[int, RecordCipher]]:
        secrets = {
            epoch: secret for epoch in self._labels if epoch > self.epoch and (secret := self.secret(epoch))
        }
        if not secrets and self.epoch < TRAFFIC:
            return
        from analyzer.transport.tls.ciphers import Tls12AeadCipher, Tls12CbcCipher, Tls13Cipher

        client_random, suite, server_random = self.session
        latest, cipher = self.epoch, self._cipher
        for latest, secret in secrets.items():
            if server_random is None:
                cipher = Tls13Cipher(suite, secret)
            else:
                kind = Tls12CbcCipher if suite.cbc_mac else Tls12AeadCipher
                cipher = kind(suite, secret, server_random + client_random, client=self._client)
            yield latest, cipher
        if latest >= TRAFFIC and isinstance(cipher, Tls13Cipher):
            for update in range(1, _UPDATES_TRIED + 1):
                cipher = cipher.updated()
                yield latest + update, cipher
