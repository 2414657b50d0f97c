"""Playing one case on new connections, as fast as the program answers."""

from __future__ import annotations

import socket
import ssl
from collections import Counter
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from math import inf
from typing import NamedTuple

from analyzer.addresses import Endpoint
from analyzer.fuzz.changes import JoinWrites, Splice, SplitWrite, changed, spliced
from analyzer.fuzz.script import Case, FuzzScript, ScriptLine, type_of
from analyzer.net.endpoints import Endpoints, Port
from analyzer.net.network import ANSWER_BYTES, Trust, tls_failure
from analyzer.net.polled import (
    Polled,
    PolledFlow,
    PolledListener,
    PolledSocket,
    Poller,
    Task,
    connect,
    secure,
)
from analyzer.net.sockets import reason_for, resolve
from analyzer.net.wires import now
from analyzer.replay.recording import RecordedConnection
from analyzer.sessions.decoder import read_whole
from dissectors.toolkit import SIDES, Data, EncodeError, Message, NetcordError, Piece, Replay, Transport

GAP = 0.01
"""Careful writes are this far apart, as those of `replay` are, so that the program reads each by itself."""
PIECE_GAP = 0.002
SPLIT_SECONDS = 0.25
"""The most that all the pieces of one message take."""
LEAST_PATIENCE = 0.0005
SURE_PATIENCE = 0.05
CAREFUL_PATIENCE = 0.02
KNOWN_REPLIES = 4096
KEPT_ENTRIES = 20_000
"""No more than this many of the program's messages in one case are judged and saved."""


class FuzzTiming(NamedTuple):
    timeout: float
    """How long the program may take over what it is sure to do."""
    is_careful: bool = False
    """Whether it is played as `replay` will play it, and not as fast as can be."""
    is_sure: bool = False
    """Whether each reply is waited for until the timeout."""
    awaits_close: bool = True
    speed: float = inf
    linger: float = 0.0
    """How long it waits before it closes."""
    is_at_once: bool = False
    """Whether all the messages of a simple case go in one write, for a program that is known to take that."""
    wants_one_reply: bool = False
    """Whether any of a line's replies will do, as where other clients change what is said."""


class CaseEntry(NamedTuple):
    time: float
    conn: int
    end: int
    data: bytes | None
    """The bytes that were sent, or None for a close."""


@dataclass
class Result:
    log: list[CaseEntry] = field(default_factory=list)
    tracks: dict[int, RecordedConnection] = field(default_factory=dict)
    """The recorded counterparts of the connections that were made."""
    replies: list[tuple[int, int, Piece, float]] = field(default_factory=list)
    """The index of the latest line, the connection, what the program said, and how long after that line."""
    unanswered: list[int] = field(default_factory=list)
    """The lines whose replies didn't all come."""
    refusal: str = ""
    """Why a connection couldn't be made."""
    cut_at: int | None = None
    """The first line that found its connection closed, or whose reply a close cut off."""
    was_sure: bool = False
    """Whether nothing had been varied by then."""
    is_alive: bool = False
    """Whether the program has shown that it is running."""
    is_unclosed: bool = False
    """Whether it stayed silent and kept a connection open, after we had closed it."""
    has_faults: bool = False
    is_over: bool = False
    """Whether the game has come to its end."""


class Connector:
    """Where the program is met, as its client or as its server."""

    def __init__(self, poller: Poller, endpoints: Endpoints, ports: list[Port], trust: Trust) -> None:
        self.poller, self.endpoints = poller, endpoints
        self.listeners = {port.transport: PolledListener(poller, port.socket) for port in ports}
        self.is_gone: Callable[[], bool] = lambda: False
        """Whether the program is known to have ended, so that there is no use in waiting for it."""
        is_secure = any(one.socket == "tls" for one in endpoints.values())
        self._context = trust.context() if is_secure else None
        try:
            self.destinations = {key: resolve(one) for key, one in endpoints.items()}
        except OSError as error:
            raise NetcordError(
                f"can't connect to {next(iter(endpoints.values()))}: {reason_for(error)}"
            ) from None

    def meet(self, transport: Transport, on_data: Callable[[bytes], None], until: float) -> Task[Polled]:
        """Raises OSError."""
        if listener := self.listeners.get(transport):
            while not (make := (yield from listener.accept(min(until, now() + 0.02)))):
                if now() >= until or self.is_gone():
                    raise ConnectionError("no client came")
            return make(on_data)
        target, destinations = self.endpoints[transport], self.destinations[transport]
        kind = socket.SOCK_DGRAM if target.socket == "udp" else socket.SOCK_STREAM
        for tried in range(1, len(destinations) + 1):
            try:
                made = yield from connect(self.poller, destinations[0], kind, until)
                break
            except OSError as error:
                if tried == len(destinations) or isinstance(error, TimeoutError):
                    self.try_another(transport)
                    raise ConnectionRefusedError if tried > 1 else error from None
                self.try_another(transport)
        if self._context and target.socket == "tls":
            try:
                made = yield from secure(self.poller, made, self._context, target.host, until)
            except ssl.SSLCertVerificationError as error:
                raise NetcordError(f"can't connect to {target}: {tls_failure(error)}") from None
        return PolledSocket(self.poller, made, on_data)

    def reserve(self, track: RecordedConnection, until: float) -> Task[str]:
        """The path to a seat that is asked for as the recorded client did. Raises OSError."""
        target, answer = self.endpoints[track.transport], bytearray()
        if not track.reservation or self.listeners or target.path not in ("", "/"):
            return target.path
        asking = yield from self.meet(track.transport, answer.extend, until)
        try:
            asking.write(track.reservation.request(str(target.address)))
            while not asking.has_ended and len(answer) < ANSWER_BYTES and now() < until:
                yield until
            return track.reservation.renewed(bytes(answer))
        except NetcordError as error:
            raise (OSError(f"no seat was given: {error}") if asking.has_ended else TimeoutError()) from None
        finally:
            asking.close()

    def try_another(self, transport: Transport) -> None:
        """A name such as localhost may stand for several addresses."""
        destinations = self.destinations[transport]
        destinations.append(destinations.pop(0))


class _Connection:
    socket: Polled

    def __init__(
        self, script: FuzzScript, target: Endpoint, track: RecordedConnection, hooks: Replay
    ) -> None:
        profile, self.track = track.profile, track
        recorded = [(end, copy(unit)) for end, unit in profile.setup.recorded]
        for end, unit in recorded:
            if unit.handshake and SIDES[end] == script.side:
                unit.fields = hooks.greeting(unit.type, unit.fields)
        profile = replace(profile, setup=replace(profile.setup, recorded=recorded))
        if profile.carriers and script.side == "client":
            profile = profile.towards(target)
        self.end = (
            profile.end(script.side)
            if profile.carriers or (profile.protocol and profile.protocol.carriers)
            else None
        )
        self.peer = profile.link().peer(script.side)
        self.reader = profile.protocol.reader(self.peer.other) if profile.protocol else None
        self.is_stream = profile.is_stream
        self.is_closed = self.has_left = False
        self.ranks: Counter[str] = Counter()
        self.written = -inf
        self.joined = b""

    @property
    def has_ended(self) -> bool:
        return self.has_left or self.socket.has_ended

    def read(self, payload: bytes) -> list[Piece]:
        if self.reader is None:
            return [Data(payload)]
        return self.reader.feed(payload) if self.is_stream else read_whole(self.reader, payload)


def _is_simple(case: Case) -> bool:
    """Whether it only sends, on one connection, and with no say in how its writes are cut."""
    first = case[0]
    return first.action == "open" and all(
        line.action == "send"
        and line.conn == first.conn
        and not (line.changes and any(isinstance(change, SplitWrite | JoinWrites) for change in line.changes))
        for line in case[1:]
    )


class CaseRun:
    def __init__(
        self, script: FuzzScript, connector: Connector, case: Case, pace: FuzzTiming, patience: float = 0
    ) -> None:
        """`patience` is for the first connection, to a program that may be starting."""
        self.result = Result()
        self._script, self._connector, self._case, self._pace = script, connector, case, pace
        self._patience = max(patience, pace.timeout)
        self._ours = SIDES.index(script.side)
        self._connections: dict[int, _Connection] = {}
        self._hooks: dict[object, Replay] = {}
        self._index = 0
        self._since = self._heard_at = self._start = now()
        self._owed: list[tuple[int, str]] = []
        self._unread: list[bytes] | None = None
        """What has come since the messages went in one write."""
        self._is_sure = True
        """Whether all has gone as recorded so far."""

    def play(self) -> Task[Result]:
        result, pace = self.result, self._pace
        try:
            is_at_once = pace.is_at_once and _is_simple(self._case)
            for index, line in enumerate(self._case[:1] if is_at_once else self._case):
                if pace.speed < inf:
                    yield from self._wait(self._start + line.time / pace.speed, lambda: False)
                self._index = index
                self._is_sure &= line.is_own and not line.changes
                yield from self._do(line)
                if result.refusal:
                    break
            if is_at_once and not result.refusal:
                yield from self._send_at_once()
            if pace.linger and not result.refusal:
                yield from self._wait(now() + pace.linger, self._have_all_ended)
            for conn in self._connections:
                yield from self._close(conn)
            yield from self._await_closes()
            if self._unread is not None:
                self._read_at_once(self._unread)
        finally:
            for connection in self._connections.values():
                connection.socket.close()
        return result

    def _do(self, line: ScriptLine) -> Task[None]:
        connection = self._connections.get(line.conn)
        if connection is None and line.action != "close":
            # A client's first datagram may come at any time, so a server doesn't wait for it at its opening.
            if line.action == "open" and self._ours and line.track.is_bare_udp and self._connections:
                return
            connection = yield from self._open(line)
        if connection is None or connection.is_closed:
            return
        if line.action == "close":
            yield from self._close(line.conn)
        elif line.action == "send" and connection.has_ended:
            self._note_cut()
            return
        elif line.action == "send":
            yield from self._send(line, connection)
        if self._owed and not connection.joined:
            yield from self._await_replies(line)
            # The rest of the recording is put off by as long as the program was late.
            self._start = max(self._start, now() - (line.time + line.latency) / self._pace.speed)

    def _open(self, line: ScriptLine) -> Task[_Connection | None]:
        conn, result = line.conn, self.result
        until = now() + (self._pace.timeout if self._connections else self._patience)
        try:
            target = self._connector.endpoints[line.track.transport]
            if line.track.reservation:
                target = target._replace(path=(yield from self._connector.reserve(line.track, until)))
            connection = _Connection(self._script, target, line.track, self._hooks_of(line.track))
            connection.socket = yield from self._connector.meet(
                line.track.transport, lambda data: self._hear(conn, data), until
            )
        except OSError as error:
            if not (self._ours and self._connections):
                result.refusal = "no answer came" if isinstance(error, TimeoutError) else reason_for(error)
            return None
        if not self._connections:
            self._start = now()
        self._connections[conn], result.tracks[conn] = connection, line.track
        self._owed, self._since = list(line.replies) if line.action == "open" else [], now()
        result.is_alive |= bool(self._ours)
        if end := connection.end:
            end.open(now())
            self._flush(conn)
        for data in connection.socket.early if isinstance(connection.socket, PolledFlow) else ():
            self._hear(conn, data)
        if end and not end.is_open:
            yield from self._wait(until, lambda: end.is_open or bool(end.failure) or connection.has_ended)
            if not end.is_open:
                closed = "the connection was refused" if connection.has_ended else "no answer came"
                result.refusal = end.failure or closed
                self._connector.try_another(line.track.transport)
                return None
        return connection

    def _send(self, line: ScriptLine, connection: _Connection) -> Task[None]:
        pace, is_tcp = self._pace, line.track.profile.socket == "tcp"
        if pace.is_careful and now() < connection.written + GAP:
            yield from self._wait(connection.written + GAP, lambda: False)
        writes = [
            write for payload in self._payloads(line) for write in self._framed(payload, line, connection)
        ]
        if (table := self._script.protocol and self._script.protocol.state_table) and line.message:
            table.sent(connection.peer, line.message)
        if is_tcp or line.track.is_bare_udp:
            writes = self._delivered(writes, line, connection)
        self._owed += line.replies
        gap = GAP if pace.is_careful else PIECE_GAP
        for number, write in enumerate(writes):
            if number and is_tcp:
                yield from self._wait(now() + min(gap, SPLIT_SECONDS / len(writes)), lambda: False)
            self._since = connection.written = now()
            self._write(line.conn, write)
        if connection.socket.is_congested:
            yield from self._wait(now() + pace.timeout, lambda: not connection.socket.is_congested)

    def _send_at_once(self) -> Task[None]:
        conn = self._case[0].conn
        connection, self._unread = self._connections[conn], []
        writes = [
            write
            for line in self._case[1:]
            for write in self._delivered(self._framed(line.payload, line, connection), line, connection)
        ]
        self._write(conn, b"".join(writes))
        yield from self._wait(now() + self._pace.timeout, lambda: not connection.socket.is_congested)

    def _read_at_once(self, payloads: list[bytes]) -> None:
        """Most cases draw replies that an earlier one drew, and those are decoded only once."""
        case, result, known = self._case, self.result, self._script.known_replies
        connection = self._connections[case[0].conn]
        key = (b"".join(payloads),) if connection.is_stream else tuple(payloads)
        if (pieces := known.get(key)) is None:
            pieces = [piece for payload in key if payload for piece in connection.read(payload)]
            if len(known) >= KNOWN_REPLIES:
                known.clear()
            if sum(map(len, key)) < 1024 and not (connection.reader and connection.reader.pending):
                known[key] = pieces
        askers = [index for index, line in enumerate(case) if index for _ in line.replies]
        for index, piece in zip(chain(askers, repeat(len(case) - 1)), pieces[:KEPT_ENTRIES], strict=False):
            result.has_faults |= bool(piece.faults)
            result.replies.append((index, case[0].conn, piece, 0.0))
        if len(pieces) < len(askers):
            result.cut_at = askers[len(pieces)]
            result.was_sure = all(line.is_own and not line.changes for line in case[: result.cut_at + 1])

    def _payloads(self, line: ScriptLine) -> list[bytes]:
        """With what must differ from the recording today, such as ids, and then the case's changes."""
        if not (self._script.adapts and line.message):
            return [line.payload]
        adapted = self._hooks_of(line.track).outgoing(line.message, lambda time: now())
        if len(adapted) == 1 and adapted[0].raw == line.recorded:
            return [line.payload]
        return [changed(one, one.raw, line.changes) or line.payload for one in adapted]

    def _framed(self, payload: bytes, line: ScriptLine, connection: _Connection) -> list[bytes]:
        if connection.end is None:
            return [payload]
        protocol, like = self._script.protocol, line.like
        try:
            if like and like.kind == "data":
                return connection.end.repeated([(like, [payload])], now())
            return connection.end.framed(
                payload, like, now(), protocol.message_type() if protocol and not like else ""
            )
        except EncodeError:
            return []

    def _delivered(self, writes: list[bytes], line: ScriptLine, connection: _Connection) -> list[bytes]:
        if not (line.changes or connection.joined):
            return writes
        data, size, once = b"".join(writes), 0, True
        for change in line.changes:
            if isinstance(change, Splice) and change.on_wire:
                data = spliced(data, change)
            elif isinstance(change, SplitWrite):
                size, once = change.size, change.once
        data, connection.joined = connection.joined + data, b""
        following = self._case[self._index + 1 : self._index + 2]
        is_joined = any(isinstance(change, JoinWrites) for change in line.changes)
        if is_joined and following and (following[0].conn, following[0].action) == (line.conn, "send"):
            connection.joined = data
            return []
        if not size or len(data) <= abs(size):
            return [data]
        return (
            [data[:size], data[size:]] if once else [data[at : at + size] for at in range(0, len(data), size)]
        )

    def _await_replies(self, line: ScriptLine) -> Task[None]:
        pace = self._pace
        if pace.is_sure:
            patience = pace.timeout + line.latency
        elif pace.is_careful:
            patience = CAREFUL_PATIENCE + 3 * line.latency + pace.timeout / 4 * self._is_sure
        else:
            patience = 2 * line.latency + (SURE_PATIENCE if self._is_sure else LEAST_PATIENCE)
        awaited = [self._connections[conn] for conn, _ in self._owed if conn in self._connections]
        yield from self._wait(
            now() + patience, lambda: not self._owed or all(one.has_ended for one in awaited)
        )
        if self._owed:
            self.result.unanswered.append(self._index)
            if awaited and all(one.has_ended for one in awaited):
                self._note_cut()
            self._owed, self._is_sure = [], False
            # A program that has gone its own way is not waited for again.
            self._pace = pace._replace(is_sure=False)

    def _close(self, conn: int) -> Task[None]:
        connection = self._connections[conn]
        if connection.is_closed:
            return
        connection.is_closed = True
        if (end := connection.end) and not connection.has_ended:
            end.close(now())
            is_heard = self._flush(conn)
            if connection.track.profile.socket == "udp":
                # The goodbye follows the last acknowledgement, and frees the program's seat.
                yield from self._wait(
                    now() + self._pace.timeout / 4, lambda: end.due == inf or connection.has_ended
                )
            elif is_heard:
                yield from self._wait(now() + SURE_PATIENCE, lambda: connection.has_ended)
        if not connection.socket.has_ended:
            self.result.log.append(CaseEntry(now(), conn, self._ours, None))
            connection.socket.shut_down()

    def _await_closes(self) -> Task[None]:
        """A program that closes after us has read all that we sent."""
        streams = [one for one in self._connections.values() if one.track.profile.socket == "tcp"]
        if streams and self._pace.awaits_close:
            until = now() + self._pace.timeout
            yield from self._wait(until, lambda: all(one.socket.has_ended for one in streams))
            is_silent = self._heard_at < until - self._pace.timeout / 2
            self.result.is_unclosed = is_silent and not all(one.socket.has_ended for one in streams)
        for conn, connection in self._connections.items():
            if connection.socket.has_ended and connection in streams:
                self.result.is_alive = True
                self.result.log.append(CaseEntry(now(), conn, 1 - self._ours, None))
            elif connection.socket.has_ended and not self.result.is_alive:
                self.result.refusal = reason_for(ConnectionRefusedError())
                self._connector.try_another(connection.track.transport)

    def _have_all_ended(self) -> bool:
        return all(one.has_ended for one in self._connections.values())

    def _wait(self, until: float, is_done: Callable[[], bool]) -> Task[None]:
        while not is_done() and (time := now()) < until:
            due = until
            for conn, connection in self._connections.items():
                if (end := connection.end) and not connection.has_ended:
                    if end.due <= time:
                        end.tick(time)
                        self._flush(conn)
                    due = min(due, end.due)
            if not is_done():
                yield due

    def _write(self, conn: int, data: bytes) -> None:
        connection = self._connections[conn]
        if not data and connection.track.profile.socket == "tcp":
            return
        if connection.end:
            connection.end.write([data], now())
            self._flush(conn)
        else:
            self.result.log.append(CaseEntry(now(), conn, self._ours, data))
            connection.socket.write(data)

    def _flush(self, conn: int) -> bool:
        connection = self._connections[conn]
        writes = connection.end.take() if connection.end else []
        for write in writes:
            self.result.log.append(CaseEntry(now(), conn, self._ours, write))
            connection.socket.write(write)
        return bool(writes)

    def _hear(self, conn: int, data: bytes) -> None:
        connection, result = self._connections[conn], self.result
        time = self._heard_at = now()
        result.is_alive = True
        if len(result.log) < KEPT_ENTRIES:
            result.log.append(CaseEntry(time, conn, 1 - self._ours, data))
        if connection.end is None:
            self._read(conn, connection, data)
            return
        for unit in connection.end.receive(data, time):
            result.has_faults |= bool(unit.faults)
            connection.has_left |= unit.closing
            if unit.kind in ("message", "stream"):
                if connection.reader:
                    connection.reader.unit = unit
                self._read(conn, connection, unit.payload)
            elif unit.handshake and self._script.adapts:
                key = 1 - self._ours, unit.layer.carrier.name, unit.type
                if recorded := connection.track.firsts.get(key):
                    self._hooks_of(connection.track).greeted(unit.type, unit.fields, recorded.fields)
        self._flush(conn)

    def _read(self, conn: int, connection: _Connection, payload: bytes) -> None:
        result, owed = self.result, self._owed
        if self._unread is not None:
            self._unread += [payload] * (len(self._unread) < KEPT_ENTRIES)
            return
        for piece in connection.read(payload):
            result.has_faults |= bool(piece.faults)
            type = type_of(piece)
            if len(result.replies) < KEPT_ENTRIES:
                result.replies.append((self._index, conn, piece, self._heard_at - self._since))
            if (conn, type) in owed:
                owed.remove((conn, type))
                if self._pace.wants_one_reply:
                    owed.clear()
            elif owed and type not in self._script.updates and not self._pace.is_sure:
                # Another reply, such as an error, stands for those that were expected.
                owed.pop()
                self._is_sure = False
            if self._script.adapts and isinstance(piece, Message):
                self._tell_hooks(conn, connection, piece)

    def _tell_hooks(self, conn: int, connection: _Connection, message: Message) -> None:
        hooks, rank = self._hooks_of(connection.track), connection.ranks[message.type]
        connection.ranks[message.type] += 1
        recorded = self._script.theirs.get((connection.track, message.type), ())
        self.result.is_over |= hooks.ends_game(message)
        for answer in hooks.heard(message, recorded[rank] if rank < len(recorded) else None):
            line = ScriptLine("send", conn, connection.track)
            for write in self._framed(answer.raw, line, connection) if not connection.is_closed else ():
                self._write(conn, write)

    def _hooks_of(self, track: RecordedConnection) -> Replay:
        if track.session not in self._hooks:
            self._hooks[track.session] = self._script.hooks(track)
        return self._hooks[track.session]

    def _note_cut(self) -> None:
        if self.result.cut_at is None:
            self.result.cut_at, self.result.was_sure = self._index, self._is_sure
