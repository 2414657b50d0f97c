"""Both directions of one TLS connection."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from analyzer.transport.tls import records, rules
from analyzer.transport.tls.epochs import EARLY, HANDSHAKE, TRAFFIC, Epochs, HelloParameters
from analyzer.transport.tls.hello import TLS_1_2, TLS_1_3, ClientHello, HelloReader, ServerHello, version_name
from analyzer.transport.tls.keylog import KeyLog
from analyzer.transport.tls.plaintext import Piece, Plaintext, alert_faults
from analyzer.transport.tls.records import RecordReader
from analyzer.transport.tls.suites import TLS_1_2_SUITES, TLS_1_3_SUITES, Suite, unsupported_name
from dissectors.toolkit import Fault, Rule

MAX_GUESSED_SESSIONS = 1000
MAX_UNREAD_RECORDS = 16
_SUITES = {TLS_1_2: TLS_1_2_SUITES, TLS_1_3: TLS_1_3_SUITES}
_NO_KEY = "no key for this session"
_NO_HANDSHAKE = "the handshake isn't in the capture"


@dataclass(slots=True)
class _Direction:
    records: RecordReader = field(default_factory=RecordReader)
    hellos: HelloReader = field(default_factory=HelloReader)
    plaintext: Plaintext = field(default_factory=Plaintext)
    epochs: Epochs | None = None
    waiting: deque[bytes | int] = field(default_factory=deque)
    """Encrypted records whose key may still be logged, and the counts of bytes lost between them."""
    changed_cipher: bool = False
    had_gap: bool = False
    abandoned: bool = False


class TlsLayer:
    def __init__(self, keys: KeyLog) -> None:
        self.client_end: int | None = None
        self.server_name: str | None = None
        self.version: str | None = None
        self.locked: str | None = None
        """Why nothing can be decrypted, once that is certain. The call that sets it also returns a Fault."""
        self._keys = keys
        self._directions = (_Direction(), _Direction())
        self._client_hello: ClientHello | None = None
        self._server_hello: ServerHello | None = None
        self._suite: Suite | None = None
        self._decrypted = False

    def feed(self, end: int, data: bytes) -> list[Piece]:
        """The plaintext of each record that these bytes complete, gaps in it, and notes."""
        pieces: list[Piece] = []
        direction = self._directions[end]
        for record in direction.records.feed(data):
            if self.locked or direction.abandoned:
                break
            if isinstance(record, int):
                self._stray(direction, record, pieces)
            elif record[0] == records.APPLICATION_DATA or self._is_past_cipher_change(direction):
                if direction.waiting or not (direction.epochs and self._open(end, record, pieces)):
                    direction.waiting.append(record)
                    self._drain(end, pieces)
            else:
                self._clear_record(end, record[0], record[records.HEADER_BYTES :], pieces)
        return pieces

    def gap(self, end: int, length: int) -> list[Piece]:
        """Bytes are missing here. The Gap comes with the next record, which shows how much was plaintext."""
        direction = self._directions[end]
        direction.had_gap = True
        direction.hellos = HelloReader()
        self._lose(direction, direction.records.gap(length))
        return []

    def finish(self, end: int) -> list[Piece]:
        pieces: list[Piece] = []
        direction = self._directions[end]
        self._lose(direction, direction.records.gap(0))
        self._drain(end, pieces, patient=False)
        if self.locked or direction.abandoned:
            return pieces
        if direction.plaintext.failures and not self._decrypted:
            self._give_up(end, pieces)
        elif direction.epochs:
            direction.plaintext.finish(direction.epochs, pieces)
        return pieces

    def _is_past_cipher_change(self, direction: _Direction) -> bool:
        # TLS 1.3 sends a ChangeCipherSpec that means nothing, even before a second hello.
        hello = self._server_hello
        return direction.changed_cipher and hello is not None and hello.version == TLS_1_2

    def _lose(self, direction: _Direction, size: int) -> None:
        waiting = direction.waiting
        if not waiting:
            direction.plaintext.lose(size)
        elif isinstance(waiting[-1], int):
            waiting[-1] += size
        else:
            waiting.append(size)

    def _stray(self, direction: _Direction, size: int, pieces: list[Piece]) -> None:
        if not direction.had_gap:
            if self.client_end is None:
                self._lock(rules.UNREADABLE, "the bytes aren't TLS records", "", pieces)
            elif not direction.plaintext.lost:
                pieces.append(Fault(rules.UNREADABLE, "skipped bytes that are no TLS record"))
        self._lose(direction, size)

    def _clear_record(self, end: int, kind: int, content: bytes, pieces: list[Piece]) -> None:
        direction = self._directions[end]
        if kind == records.CHANGE_CIPHER_SPEC:
            direction.changed_cipher = True
        elif kind == records.ALERT:
            pieces += alert_faults(content)
        elif self._server_hello is None or not self._decrypted:
            self._handshake(end, content, pieces)

    def _handshake(self, end: int, fragment: bytes, pieces: list[Piece]) -> None:
        for hello in self._directions[end].hellos.feed(fragment):
            if isinstance(hello, ClientHello):
                self.client_end, self._client_hello = end, hello
                self.server_name = hello.server_name or self.server_name
                continue
            self.client_end, self._server_hello = 1 - end, hello
            self.version = version_name(hello.version)
            self._suite = _SUITES.get(hello.version, {}).get(hello.suite)
            if self._suite and hello.encrypt_then_mac:
                self._suite = self._suite._replace(encrypt_then_mac=True)
            early = self._directions[1 - end].epochs
            if early and early.epoch == EARLY and early.session.suite != self._suite:
                self._directions[1 - end].epochs = None
            if self._suite is None:
                suite = f"the cipher suite {unsupported_name(hello.suite)}"
                reason = f"{suite if hello.version in _SUITES else self.version} isn't supported"
                advice = "Use TLS 1.2 or 1.3 with AES-GCM or ChaCha20-Poly1305, or netcord proxy."
                self._lock(rules.UNSUPPORTED, reason, advice, pieces)

    def _drain(self, end: int, pieces: list[Piece], *, patient: bool = True) -> None:
        direction = self._directions[end]
        waiting, plaintext = direction.waiting, direction.plaintext
        while waiting and not self.locked and not direction.abandoned:
            record = waiting[0]
            if isinstance(record, int):
                plaintext.lose(record)
            elif not self._open(end, record, pieces):
                if patient and len(waiting) < MAX_UNREAD_RECORDS and self._may_open_later(end):
                    return
                self._fail(end, record, pieces)
            waiting.popleft()

    def _open(self, end: int, record: bytes, pieces: list[Piece]) -> bool:
        direction = self._directions[end]
        reach = direction.plaintext.reach if direction.plaintext.lost else 0
        if self._client_hello is None and not self._decrypted:
            # Searching every session and every sequence number together would take too long.
            reach = min(reach, 2)
        for epochs in (direction.epochs,) if direction.epochs else self._candidates(end):
            before = epochs.epoch
            if opened := epochs.open(record, reach):
                break
        else:
            return False
        kind, content = opened
        direction.epochs = epochs
        if not self._decrypted:
            self._decrypted = True
            self.version = self.version or version_name(TLS_1_3)
            self._client_hello = self._client_hello or ClientHello(epochs.session.client_random, None, False)
        direction.plaintext.take(kind, content, epochs, before, pieces)
        if kind != records.APPLICATION_DATA and epochs.session.server_random:
            self._follow_renegotiation(end, kind, content, pieces)
        return True

    def _follow_renegotiation(self, end: int, kind: int, content: bytes, pieces: list[Piece]) -> None:
        direction = self._directions[end]
        direction.changed_cipher = True
        if kind == records.HANDSHAKE:
            self._handshake(end, content, pieces)
        elif kind == records.CHANGE_CIPHER_SPEC:
            direction.epochs = None

    def _candidates(self, end: int) -> Iterator[Epochs]:
        """The keys that the hellos allow. Where one hello is missing, there are several to try."""
        client_hello, server_hello = self._client_hello, self._server_hello
        if self.client_end is None:
            return
        randoms = [client_hello.random] if client_hello else self._keys.latest_sessions(MAX_GUESSED_SESSIONS)
        server_random = server_hello.random if server_hello and server_hello.version == TLS_1_2 else None
        for random in randoms:
            for suite in [self._suite] if self._suite else TLS_1_3_SUITES.values():
                yield Epochs(
                    self._keys, HelloParameters(random, suite, server_random), client=end == self.client_end
                )

    def _has_secret(self, end: int, epoch: int) -> bool:
        epochs = next(self._candidates(end), None) if self._client_hello else None
        return epochs is not None and epochs.secret(epoch) is not None

    def _may_open_later(self, end: int) -> bool:
        """A live program logs a secret around the time that it first uses it, sometimes just after."""
        return self._keys.may_grow and self._client_hello is not None and not self._has_secret(end, TRAFFIC)

    def _fail(self, end: int, record: bytes, pieces: list[Piece]) -> None:
        direction = self._directions[end]
        plaintext, epochs = direction.plaintext, direction.epochs
        if epochs and epochs.epoch >= TRAFFIC and not plaintext.lost:
            pieces.append(Fault(rules.UNREADABLE, "a TLS record doesn't decrypt: it was damaged"))
        plaintext.fail(record)
        if plaintext.failures >= MAX_UNREAD_RECORDS or self._is_hopeless(end):
            self._give_up(end, pieces)

    def _is_hopeless(self, end: int) -> bool:
        """Whether a record that failed can't be explained as one of the handshake, or as an accident."""
        direction = self._directions[end]
        if self._client_hello is None and not self._decrypted:
            return not (self._suite and self._keys.latest_sessions(1))
        if not self._has_secret(end, TRAFFIC):
            return True
        if self._decrypted or direction.had_gap or (self._client_hello and self._client_hello.early_data):
            return False
        fully_keyed = self.version == version_name(TLS_1_2) or self._has_secret(end, HANDSHAKE)
        return fully_keyed and sum(each.plaintext.failures for each in self._directions) > 1

    def _give_up(self, end: int, pieces: list[Piece]) -> None:
        direction = self._directions[end]
        keyed, other_keyed = self._has_secret(end, TRAFFIC), self._has_secret(1 - end, TRAFFIC)
        side = "client" if end == self.client_end else "server"
        direction.abandoned = True
        if other_keyed and not keyed:
            pieces.append(Fault(rules.NO_KEY, f"the key log has no secret for what the {side} sends"))
        elif self._decrypted and keyed:
            text = f"gave up on what the {side} sends: {MAX_UNREAD_RECORDS} records in a row don't decrypt"
            pieces.append(Fault(rules.UNREADABLE, text))
        elif keyed:
            self._lock(rules.WRONG_KEY, "wrong key for this session", rules.KEY_ADVICE, pieces)
        elif self._lacks_handshake():
            self._lock(rules.NO_HANDSHAKE, _NO_HANDSHAKE, rules.KEY_ADVICE, pieces)
        else:
            self._lock(rules.NO_KEY, _NO_KEY, rules.KEY_ADVICE, pieces)

    def _lacks_handshake(self) -> bool:
        if self._server_hello or not self._client_hello:
            return self._server_hello is None
        # TLS 1.2's keys depend on the server's random, which only its hello has.
        return self._keys.secret("CLIENT_RANDOM", self._client_hello.random) is not None

    def _lock(self, rule: Rule, reason: str, advice: str, pieces: list[Piece]) -> None:
        self.locked = reason
        pieces.append(Fault(rule, f"TLS can't be decrypted: {reason}. {advice}".rstrip()))
