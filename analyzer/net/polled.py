"""Connections with no event loop, for work that makes thousands of them each second.

A task is a generator that yields the time until which it waits. It is resumed at that time, or as soon
as one of its own sockets has something. Setting up a connection in asyncio costs more than a whole case of
`fuzz` does here.
"""

from __future__ import annotations

import contextlib
import errno
import heapq
import itertools
import os
import selectors
import socket
import ssl
import struct
from collections import OrderedDict
from collections.abc import Callable, Generator, Iterable
from functools import partial
from math import inf
from typing import Any, TypeVar

from analyzer.net.datagrams import LARGEST_DATAGRAM
from analyzer.net.limits import DATAGRAM_FLOWS
from analyzer.net.sockets import Destination
from analyzer.net.wires import now
from dissectors.toolkit import forget_oldest

T = TypeVar("T")
Task = Generator[float, None, T]

_NO_LINGER = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
_QUICK_ACK = getattr(socket, "TCP_QUICKACK", 0)
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_READ, _WRITE = selectors.EVENT_READ, selectors.EVENT_WRITE


class Poller:
    def __init__(self, *, is_crowded: bool = False) -> None:
        """`select` can wait for less than a millisecond, but takes no crowd of sockets."""
        self._selector = selectors.DefaultSelector() if is_crowded else selectors.SelectSelector()
        self._current: Task[Any] | None = None
        self._owners: dict[int, Task[Any] | None] = {}

    def watch(self, watched: socket.socket, events: int, on_ready: Callable[[int], None]) -> None:
        """The socket belongs to the task that first watches it."""
        number = watched.fileno()
        change = self._selector.modify if number in self._owners else self._selector.register
        change(number, events, (self._owners.setdefault(number, self._current), on_ready))

    def forget(self, watched: socket.socket) -> None:
        if (number := watched.fileno()) in self._owners:
            del self._owners[number]
            self._selector.unregister(number)

    def run(self, task: Task[T]) -> T:
        self._current = task
        try:
            while True:
                for key, events in self._selector.select(max(next(task) - now(), 0)):
                    key.data[1](events)
        except StopIteration as stop:
            return stop.value  # type: ignore[no-any-return]
        finally:
            task.close()

    def run_all(self, tasks: Iterable[Task[Any]]) -> None:
        serial, dues = itertools.count(), dict.fromkeys(tasks, 0.0)
        alarms = [(0.0, next(serial), task) for task in dues]
        try:
            while dues:
                woken = []
                for key, events in self._selector.select(max(alarms[0][0] - now(), 0)):
                    key.data[1](events)
                    woken.append(key.data[0])
                # One at a time, so that a reply is read, and timed, as soon as it has come.
                if alarms[0][0] <= now() and dues.get((alarm := heapq.heappop(alarms))[2]) == alarm[0]:
                    woken.append(alarm[2])
                    dues[alarm[2]] = inf
                for self._current in dict.fromkeys(task for task in woken if task in dues):
                    task = self._current
                    if (due := next(task, None)) is None:
                        del dues[task]
                    elif due != dues[task]:
                        dues[task] = due
                        heapq.heappush(alarms, (due, next(serial), task))
        finally:
            for task in dues:
                task.close()

    def close(self) -> None:
        self._selector.close()


class PolledSocket:
    """A TCP or TLS connection, or a connected UDP socket."""

    def __init__(self, poller: Poller, connected: socket.socket, on_data: Callable[[bytes], None]) -> None:
        self.has_ended = False
        """Whether the other end has closed, or has refused a datagram."""
        self._poller, self._socket, self._on_data = poller, connected, on_data
        self._is_stream = connected.type == socket.SOCK_STREAM
        self._unsent = b""
        self._is_shut = False
        poller.watch(connected, _READ, self._on_ready)

    @property
    def is_congested(self) -> bool:
        return bool(self._unsent) and not self.has_ended

    def write(self, data: bytes) -> None:
        if self.has_ended or self._is_shut:
            return
        had_unsent, data = bool(self._unsent), self._unsent + data
        try:
            self._unsent = data[self._socket.send(data) :]
        except _WOULD_BLOCK:
            self._unsent = data if self._is_stream else b""
        except OSError as error:
            # What the other end said before it closed is still to be read.
            self._is_shut, self._unsent = self._is_stream, b""
            if isinstance(error, ConnectionRefusedError):
                self._end()
                return
        if had_unsent != bool(self._unsent):
            self._poller.watch(self._socket, _READ | _WRITE * bool(self._unsent), self._on_ready)

    def shut_down(self) -> None:
        if self._is_stream and not (self.has_ended or self._is_shut):
            self._is_shut = True
            with contextlib.suppress(OSError):
                # A TLS socket's own method would stop decrypting what comes.
                socket.socket.shutdown(self._socket, socket.SHUT_WR)

    def close(self) -> None:
        """Close with a reset, which leaves nothing on the program's port that could keep it from
        starting again."""
        self._poller.forget(self._socket)
        if self._is_stream:
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
        self._socket.close()
        self.has_ended = True

    def _on_ready(self, events: int) -> None:
        if events & _WRITE:
            self.write(b"")
        if not events & _READ or self.has_ended:
            return
        try:
            data = self._socket.recv(LARGEST_DATAGRAM)
            if data and self._is_stream and _QUICK_ACK:
                # A program without TCP_NODELAY keeps its next write until this one is acknowledged.
                self._socket.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
        except _WOULD_BLOCK:
            return
        except OSError:
            self._end()
            return
        if data or not self._is_stream:
            self._on_data(data)
        else:
            self._end()

    def _end(self) -> None:
        self.has_ended = True
        self._poller.forget(self._socket)


class PolledFlow:
    """One sender's datagrams on a listening UDP socket."""

    has_ended = is_congested = False

    def __init__(self, bound: socket.socket, sender: Any) -> None:
        self.on_data: Callable[[bytes], None] = self._keep
        self.early: list[bytes] = []
        self._bound, self._sender = bound, sender

    def write(self, data: bytes) -> None:
        with contextlib.suppress(OSError):
            self._bound.sendto(data, self._sender)

    def shut_down(self) -> None:
        """UDP has no way to say so."""

    def close(self) -> None:
        self.has_ended, self.on_data = True, lambda data: None

    def _keep(self, data: bytes) -> None:
        self.early = [*self.early[:63], data]


Polled = PolledSocket | PolledFlow


def connect(
    poller: Poller, destination: Destination, kind: socket.SocketKind, until: float
) -> Task[socket.socket]:
    """Raises OSError, and TimeoutError among those."""
    made = socket.socket(destination[0], kind)
    try:
        made.setblocking(False)
        code = made.connect_ex(destination[1])
        # On loopback the connection is made, or refused, by the time that the first call returns.
        while code and (code := made.connect_ex(destination[1])) in (errno.EALREADY, errno.EWOULDBLOCK):
            if now() >= until:
                raise TimeoutError
            poller.watch(made, _WRITE, lambda events: None)
            yield until
        if code not in (0, errno.EISCONN):
            raise OSError(code, os.strerror(code))
        if kind == socket.SOCK_STREAM:
            made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # A port that nobody listens on may be given to the very socket that dials it.
            if made.getsockname() == destination[1]:
                made.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
                raise ConnectionRefusedError
    except BaseException:
        poller.forget(made)
        made.close()
        raise
    return made


def secure(
    poller: Poller, plain: socket.socket, context: ssl.SSLContext, host: str, until: float
) -> Task[socket.socket]:
    wrapped = context.wrap_socket(plain, server_hostname=host, do_handshake_on_connect=False)
    try:
        while now() < until:
            try:
                wrapped.do_handshake()
            except _WOULD_BLOCK:
                poller.watch(wrapped, _READ, lambda events: None)
                yield until
            else:
                return wrapped
        raise TimeoutError
    except BaseException:
        poller.forget(wrapped)
        wrapped.close()
        raise


class PolledListener:
    def __init__(self, poller: Poller, bound: socket.socket) -> None:
        self._poller, self._bound = poller, bound
        self._flows: OrderedDict[Any, PolledFlow] = OrderedDict()
        self._waiting: list[PolledFlow] = []
        if bound.type == socket.SOCK_DGRAM:
            poller.watch(bound, _READ, self._receive)

    def accept(self, until: float) -> Task[Callable[[Callable[[bytes], None]], Polled] | None]:
        """What makes the next client's socket, given where its data goes. None if no client came."""
        try:
            while True:
                if self._waiting:
                    return partial(self._take, self._waiting.pop(0))
                if self._bound.type == socket.SOCK_STREAM:
                    with contextlib.suppress(BlockingIOError, ConnectionAbortedError):
                        accepted = self._bound.accept()[0]
                        accepted.setblocking(False)
                        accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        return partial(PolledSocket, self._poller, accepted)
                    self._poller.watch(self._bound, _READ, lambda events: None)
                if now() >= until:
                    return None
                yield until
        finally:
            if self._bound.type == socket.SOCK_STREAM:
                self._poller.forget(self._bound)

    def clear(self) -> None:
        """Forget the clients of a program that has gone."""
        with contextlib.suppress(OSError):
            while self._bound.type == socket.SOCK_STREAM:
                self._bound.accept()[0].close()
            while True:
                self._bound.recv(1)
        self._flows.clear()
        self._waiting.clear()

    def _take(self, flow: PolledFlow, on_data: Callable[[bytes], None]) -> PolledFlow:
        flow.on_data = on_data
        return flow

    def _receive(self, events: int) -> None:
        try:
            data, sender = self._bound.recvfrom(LARGEST_DATAGRAM)
        except OSError:
            return
        if sender not in self._flows or self._flows[sender].has_ended:
            self._flows[sender] = PolledFlow(self._bound, sender)
            self._waiting = [*self._waiting[-63:], self._flows[sender]]
            forget_oldest(self._flows, DATAGRAM_FLOWS)
        self._flows[sender].on_data(data)
