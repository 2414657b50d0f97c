"""A running proxy: what the command, the viewer's worker and the Python API all use."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import ipaddress
import json
import os
import socket
import threading
import time
from collections.abc import AsyncIterator, Callable
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, TypeVar

from analyzer.addresses import Endpoint
from analyzer.net.sockets import BACKLOG, address_of, bind, resolve
from analyzer.proxy import injection
from analyzer.proxy.plan import Plan
from analyzer.proxy.relay.breakpoints import HeldMessage
from analyzer.proxy.relay.core import ProxyCore
from analyzer.proxy.rules.chain import RuleChain, RuleStatus
from analyzer.proxy.sockets import control
from analyzer.proxy.sockets.tcp import TcpConnections
from analyzer.proxy.sockets.udp import DatagramPort
from analyzer.recordings.recorder import Recorder
from analyzer.sessions.events import Event
from analyzer.user_code import describe_failure
from dissectors.toolkit import Message, NetcordError, Side

if TYPE_CHECKING:
    from analyzer.proxy.mitm import Handshakes

T = TypeVar("T")
WATCH_SECONDS = 0.1
"""How often the rules file is looked at, and `on_events` is called though there are none."""
SHORTEST_TIMER = 0.001
"""uvloop's resolution."""


def new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        return asyncio.SelectorEventLoop()
    return uvloop.new_event_loop()


class Service:
    """Making one checks the rules and plugins, and `run` does the rest. The callbacks are called in its
    thread, and must not wait. From any other thread use only `stop` and `call`."""

    def __init__(
        self, plan: Plan, on_events: Callable[[list[Event]], None], on_notice: Callable[[str], None]
    ) -> None:
        self.plan = plan
        self.notice = on_notice
        self._rules_stamp = _stamp(plan.ruleset.rules_file)
        self.chain = RuleChain(plan.ruleset, plan.decoding, on_notice)
        self.core = ProxyCore(self.chain, on_events, on_notice)
        self.addresses: list[Endpoint] = []
        """Where it listens, in the order of the routes."""
        self.banner: list[str] = []
        """What to tell the user once it is ready, the `listening on` lines last."""
        # A step of the system's clock must not reach a delay.
        epoch, monotonic = time.time() - time.monotonic(), time.monotonic
        self.clock: Callable[[], float] = lambda: epoch + monotonic()
        self._on_events = on_events
        self._loop: asyncio.AbstractEventLoop | None = None
        self._timer: asyncio.Handle | None = None
        self._stopping = threading.Event()

    def run(self, on_ready: Callable[[], None]) -> None:
        """Relay until `stop`. Raises NetcordError if it can't start."""
        with asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(self.serve(on_ready))

    async def serve(self, on_ready: Callable[[], None]) -> None:
        async with self.listening():
            on_ready()
            await self.keep_watch()

    def require_whole_recording(self) -> None:
        """After `run`: raise NetcordError if the recording ended before the traffic did."""
        if self.core.log.recorder:
            self.core.log.recorder.require_whole()

    def stop(self) -> None:
        """Safe in a signal handler too."""
        self._stopping.set()

    def call(self, method: Callable[..., T], *arguments: Any) -> T:
        """Run one of the methods below in the proxy's thread, and wait for it."""
        result: concurrent.futures.Future[T] = concurrent.futures.Future()

        def run() -> None:
            try:
                result.set_result(method(*arguments))
            except Exception as error:
                result.set_exception(error)

        with contextlib.suppress(RuntimeError):
            if self._loop:
                self._loop.call_soon_threadsafe(run)
        while self._loop and not result.done():
            concurrent.futures.wait([result], WATCH_SECONDS)
        if not result.done():
            raise NetcordError("the proxy isn't running")
        return result.result()

    def connections(self) -> list[injection.OpenConnection]:
        self.core.log.catch_up()
        return [injection.describe(relay) for relay in injection.open_relays(self.core)]

    def inject(self, content: str | Message | bytes, to: Side, conn: int | None = None) -> injection.Injected:
        return injection.inject(self.core, content, to, conn, self.clock())

    def rules(self) -> list[RuleStatus]:
        return self.chain.statuses()

    def add_rule(self, text: str) -> int:
        """Returns its number."""
        self.core.log.catch_up()
        number = self.chain.add(text)
        self.core.rules_changed(self.clock())
        return number

    def switch_rule(self, number: int, enabled: bool) -> None:
        self.chain.switch(number, enabled)

    def remove_rule(self, number: int) -> None:
        self.chain.remove(number)

    def held(self) -> list[HeldMessage]:
        return self.core.breakpoints.held()

    def forward(self, number: int, text: str | None = None) -> None:
        """Deliver a held message as it is, or as `text`, which is a message or hex."""
        self.core.breakpoints.forward(number, text, self.clock())

    def drop(self, number: int) -> None:
        self.core.breakpoints.drop(number, self.clock())

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        """The proxy relays while this is entered."""
        plan, core = self.plan, self.core
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(self._halt)
            self._loop = asyncio.get_running_loop()
            core.scheduler.on_due = self._set_timer
            streams = TcpConnections(core, self.clock)
            listeners = [stack.enter_context(bind(route.listen)) for route in plan.routes]
            for route, listener in zip(plan.routes, listeners, strict=True):
                _refuse_loop(listener, route.target)
                self.addresses.append(Endpoint(route.listen.scheme, *address_of(listener.getsockname())))
            socks = stack.enter_context(bind(plan.socks)) if plan.socks else None
            handshakes = self._handshakes(streams)
            stack.push_async_callback(streams.close)
            stack.callback(lambda: core.finish(self.clock()))
            if handshakes:
                stack.callback(handshakes.close)
            if plan.control:
                await self._answer_at(stack.enter_context(control.listening(plan.control)), stack)
            for route, listener in zip(plan.routes, listeners, strict=True):
                if route.listen.socket == "udp":
                    stack.callback(DatagramPort(listener, route, core, self.clock).close)
                else:
                    accept = handshakes.accept if handshakes and route.has_tls else streams.accept
                    await self._accept(listener, partial(accept, route), stack)
            if socks and handshakes:
                await self._accept(socks, handshakes.accept_socks, stack)
            if plan.write:
                # Last, so that a proxy that fails to start overwrites nothing.
                core.log.recorder = Recorder(plan.write, self.notice, self._inputs(handshakes))
            for target in (route.target for route in plan.routes if route.target.path not in ("", "/")):
                self.banner.append(f"the path in {target} is not used: the server gets each client's own")
            if any(handler.is_random for handler in self.chain.active) or plan.ruleset.rules_file:
                self.banner.append(f"random choices repeat with --seed {self.chain.seed}")
            self.banner += [f"listening on {address}" for address in self.addresses]
            if socks:
                self.banner.append(f"listening on socks5://{address_of(socks.getsockname())}")
            yield

    async def keep_watch(self) -> None:
        """Until `stop`: reload the rules file when it has been saved, and see if the recording has failed."""
        path, seen = self.plan.ruleset.rules_file, self._rules_stamp
        while not self._stopping.is_set():
            await asyncio.sleep(WATCH_SECONDS)
            self._on_events([])
            if self.core.log.recorder:
                self.core.log.flush()
            # An editor may empty or remove the file on its way, so a change must first hold still.
            if (stamp := _stamp(path)) == seen != self._rules_stamp and stamp:
                self._rules_stamp = stamp
                self._reload()
            seen = stamp

    def _reload(self) -> None:
        self.core.log.catch_up()
        try:
            count = self.chain.reload()
        except NetcordError as error:
            self.notice(f"the old rules stay in force: {error}")
        else:
            self.core.rules_changed(self.clock())
            self.notice(f"reloaded {self.plan.ruleset.rules_file}: {count} rule{'s' * (count != 1)}")

    def _inputs(self, handshakes: Handshakes | None) -> list[str]:
        """The files in use. A script's proxy has no command line from which they would be known."""
        plan, decoding = self.plan, self.plan.decoding
        named = (plan.ruleset.rules_file, plan.certificates.ca, *plan.ruleset.plugins, *decoding.load)
        authority = handshakes.certificate.parent.glob("*.pem") if handshakes else ()
        return [*(name for name in named if isinstance(name, str)), *decoding.keylog, *map(str, authority)]

    def _handshakes(self, streams: TcpConnections) -> Handshakes | None:
        if not (self.plan.socks or any(route.has_tls for route in self.plan.routes)):
            return None
        from analyzer.proxy.mitm import Handshakes

        handshakes = Handshakes(self.plan, streams, self.notice)
        self.banner += handshakes.banner
        return handshakes

    async def _accept(
        self,
        listener: socket.socket,
        factory: Callable[[], asyncio.Protocol],
        stack: contextlib.AsyncExitStack,
    ) -> None:
        server = await asyncio.get_running_loop().create_server(factory, sock=listener.dup(), backlog=BACKLOG)
        stack.callback(listener.close)
        stack.callback(server.close)

    async def _answer_at(self, listener: socket.socket, stack: contextlib.AsyncExitStack) -> None:
        server = await asyncio.start_unix_server(
            self._answer, sock=listener.dup(), limit=control.REQUEST_BYTES
        )
        stack.callback(server.close)

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        answer: dict[str, Any]
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            try:
                request = json.loads(await asyncio.wait_for(reader.readline(), control.ANSWER_SECONDS))
                answer = self._carry_out(request)
            except NetcordError as error:
                answer = {"error": str(error)}
            except (ValueError, KeyError, TypeError, RecursionError) as error:
                answer = {"error": f"the request is malformed: {describe_failure(error)}"}
            writer.write(json.dumps(answer).encode() + b"\n")

    def _carry_out(self, request: dict[str, Any]) -> dict[str, Any]:
        conn = request["conn"]
        if request["do"] == "release":
            numbers = [held.number for held in self.held() if conn in (None, held.conn)]
            for number in numbers:
                self.forward(number)
            return {"released": len(numbers)}
        conn, raw, is_waiting = self.inject(str(request["message"]), request["to"], conn)
        return {"conn": conn, "raw": raw.hex(), "waiting": is_waiting}

    def _set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        due, loop = self.core.scheduler.due, self._loop
        if due == inf or loop is None:
            self._timer = None
        elif (wait := due - self.clock()) <= 0:
            self._timer = loop.call_soon(self._ring)
        else:
            self._timer = loop.call_later(max(wait, SHORTEST_TIMER), self._ring)

    def _ring(self) -> None:
        self._timer = None
        try:
            self.core.scheduler.advance(self.clock())
        finally:
            self._set_timer()

    def _halt(self) -> None:
        self._loop = None
        self._set_timer()
        if self.core.log.recorder:
            self.core.log.recorder.close()


def _refuse_loop(listener: socket.socket, target: Endpoint) -> None:
    host, port = listener.getsockname()[:2]
    with contextlib.suppress(OSError, ValueError):
        if port == target.port:
            _, first_choice = resolve(target)[0]
            near, far = ipaddress.ip_address(host), ipaddress.ip_address(first_choice[0])
            if near == far or (near.is_unspecified and far.is_loopback) or far.is_unspecified:
                raise NetcordError(f"{target} is the proxy itself: listen on another port")


def _stamp(path: str | None) -> tuple[int, int, int] | None:
    try:
        status = os.stat(path) if path else None  # noqa: PTH116
    except OSError:
        return None
    return (status.st_ino, status.st_mtime_ns, status.st_size) if status else None
