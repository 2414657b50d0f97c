"""One direction's plaintext, with an account of what is missing from it."""

from __future__ import annotations

from dataclasses import dataclass

from analyzer.limits import MIB
from analyzer.transport.tls import records, rules
from analyzer.transport.tls.epochs import EARLY, HANDSHAKE, TRAFFIC, Epochs
from dissectors.toolkit import Fault

MAX_LOST_RECORDS = 8192
MAX_EARLY_BYTES = MIB
_SMALLEST_RECORD = records.HEADER_BYTES + records.TAG_BYTES + 1
_END_OF_EARLY_DATA_BYTES = _SMALLEST_RECORD + 4
_ORDERLY_ALERTS = (0, 90)
_ALERTS = {
    10: "unexpected_message",
    20: "bad_record_mac",
    22: "record_overflow",
    40: "handshake_failure",
    42: "bad_certificate",
    43: "unsupported_certificate",
    44: "certificate_revoked",
    45: "certificate_expired",
    46: "certificate_unknown",
    47: "illegal_parameter",
    48: "unknown_ca",
    49: "access_denied",
    50: "decode_error",
    51: "decrypt_error",
    70: "protocol_version",
    71: "insufficient_security",
    80: "internal_error",
    112: "unrecognized_name",
    116: "certificate_required",
    120: "no_application_protocol",
}


@dataclass(frozen=True, slots=True)
class Gap:
    """Plaintext that was lost. Padding or a lost non-data record makes `length` an overestimate."""

    length: int


Piece = bytes | Gap | Fault


def alert_faults(content: bytes) -> list[Fault]:
    if len(content) != 2 or content[1] in _ORDERLY_ALERTS:
        return []
    return [Fault(rules.ALERT, f"sends the TLS alert {_ALERTS.get(content[1], content[1])}")]


class Plaintext:
    def __init__(self) -> None:
        self.lost = 0
        """Bytes on the wire, since the last record that was opened, which gave nothing."""
        self.failures = 0
        """The whole records among them."""
        self._last_failure_bytes = 0
        self._missing = 0
        self._early = bytearray()
        self._early_missing = 0

    @property
    def reach(self) -> int:
        """The most records that the lost bytes could have been."""
        return min(self.failures + -(-self._missing // _SMALLEST_RECORD), MAX_LOST_RECORDS)

    def lose(self, size: int) -> None:
        self.lost += size
        self._missing += size

    def fail(self, record: bytes) -> None:
        self.lost += len(record)
        self.failures += 1
        self._last_failure_bytes = len(record)

    def take(self, kind: int, content: bytes, epochs: Epochs, before: int, pieces: list[Piece]) -> None:
        """Takes an opened record. `before` is the epoch of the one before it."""
        if self.lost:
            self._account_for_loss(epochs, before, pieces)
        if epochs.epoch == EARLY:
            self._take_early(kind, content, pieces)
        elif kind == records.APPLICATION_DATA and content:
            pieces.append(content)
        elif kind == records.ALERT:
            pieces += alert_faults(content)

    def finish(self, epochs: Epochs, pieces: list[Piece]) -> None:
        if self.lost and epochs.epoch >= HANDSHAKE:
            pieces.append(Gap(max(self.lost - max(self.failures, 1) * epochs.overhead, 1)))
        self._clear_loss()

    def _account_for_loss(self, epochs: Epochs, before: int, pieces: list[Piece]) -> None:
        # The first place for ordinary data: in TLS 1.2, the Finished comes before it under the same key.
        first = (TRAFFIC, 1 if epochs.session.server_random else 0)
        if before >= TRAFFIC or (epochs.epoch, epochs.missed) > first:
            if epochs.missed or epochs.epoch != before:
                pieces.append(Gap(max(self.lost - max(epochs.missed, 1) * epochs.overhead, 1)))
        elif epochs.epoch == EARLY:
            self._early_missing += self.lost if epochs.missed else 0
        elif self.failures > 1 and self._last_failure_bytes == _END_OF_EARLY_DATA_BYTES:
            early = self.lost - _END_OF_EARLY_DATA_BYTES - (self.failures - 1) * epochs.overhead
            pieces.append(Gap(max(early, 0) + len(self._early) or 1))
        self._clear_loss()

    def _clear_loss(self) -> None:
        self.lost = self.failures = self._missing = 0

    def _take_early(self, kind: int, content: bytes, pieces: list[Piece]) -> None:
        """Holds 0-RTT data until EndOfEarlyData: what the server refused is sent again, or never counts."""
        if kind == records.HANDSHAKE:
            if self._early:
                pieces.append(bytes(self._early))
            if self._early_missing:
                pieces.append(Gap(self._early_missing))
            self._early, self._early_missing = bytearray(), 0
        elif self._early_missing or len(self._early) + len(content) > MAX_EARLY_BYTES:
            self._early_missing += len(content)
        elif kind == records.APPLICATION_DATA:
            self._early += content
