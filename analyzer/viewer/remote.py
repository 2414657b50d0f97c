"""The proxy in the worker, and the viewer's handle on it."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from analyzer.viewer.worker import JobInfo, Worker, WorkerChannel
from dissectors.toolkit import NetcordError

if TYPE_CHECKING:
    from analyzer.proxy.foreground import Start
    from analyzer.proxy.relay.breakpoints import HeldMessage
    from analyzer.proxy.rules.chain import RuleStatus
    from analyzer.proxy.service import Service


class ProxyStatus(NamedTuple):
    rules: tuple[RuleStatus, ...] = ()
    held: int = 0
    first_held: HeldMessage | None = None
    protocol: str | None = None
    """The protocol of the first held message."""


def relay(start: Start, post: WorkerChannel) -> None:
    """The worker's job."""
    from analyzer.proxy.foreground import sum_up

    service = start(post.outbox.put, post.outbox.notice)
    post.outbox.judge_for(service.chain.vocabulary.protocols.values())

    def answer(request: tuple[str, tuple[Any, ...]]) -> Any:
        name, arguments = request
        if name in _COMPOUND:
            return service.call(_COMPOUND[name], service, *arguments)
        return service.call(getattr(service, name), *arguments)

    def greet() -> None:
        title = "proxy on " + ", ".join(
            line.split()[-1] for line in service.banner if line.startswith("listening on ")
        )
        post.ready(JobInfo(title, flowing=True, lines=service.banner), answer)

    def stop_when_told() -> None:
        post.stopping.wait()
        service.stop()

    threading.Thread(target=stop_when_told, daemon=True).start()
    gc.freeze()
    service.run(greet)
    with post.summing_up():
        sum_up(service)
    service.require_whole_recording()


def _standing(service: Service) -> ProxyStatus:
    rules, held = tuple(service.rules()), service.held()
    if not held:
        return ProxyStatus(rules)
    protocol = next((one.protocol for one in service.connections() if one.conn == held[0].conn), None)
    return ProxyStatus(rules, len(held), held[0], protocol)


def _resume(service: Service) -> None:
    """Switch off the rules that are holding messages, and forward what they hold."""
    holders = {held.rule for held in service.held()}
    for rule in service.rules():
        if rule.text in holders:
            service.switch_rule(rule.number, False)
    for held in service.held():
        service.forward(held.number)


def _impose(service: Service, rules: Sequence[str], seconds: float) -> None:
    """The proxy itself removes the rules, so a slow screen can't prolong them."""

    def remove(number: int) -> None:
        # The user may have removed it already.
        with contextlib.suppress(NetcordError):
            service.remove_rule(number)

    for rule in rules:
        asyncio.get_running_loop().call_later(seconds, remove, service.add_rule(rule))


_COMPOUND: dict[str, Callable[..., Any]] = {"standing": _standing, "resume": _resume, "impose": _impose}


class Remote:
    def __init__(self, worker: Worker) -> None:
        self.standing = ProxyStatus()
        self.last_opened = 0
        """The held message that was last in a dialog, which doesn't open for it again unasked."""
        self._worker = worker
        self._turn = asyncio.Lock()

    async def ask(self, method: str, *arguments: object) -> Any:
        """Call a method of the proxy's service, and bring `standing` up to date. Raises its refusal."""
        async with self._turn:
            answer = await asyncio.to_thread(self._worker.call, (method, arguments))
        if method == "standing":
            self.standing = answer
        else:
            await self.ask("standing")
        return answer
