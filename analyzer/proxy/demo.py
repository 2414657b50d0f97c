"""Bots that play one match through the proxy."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from dataclasses import replace

from analyzer.addresses import parse_listen
from analyzer.net.endpoints import Port, assign, bind_all
from analyzer.net.network import Network
from analyzer.net.supervision import surface_errors
from analyzer.play.host import Host
from analyzer.play.seats import BotFactory, play_client
from analyzer.proxy.plan import Plan, Route
from analyzer.proxy.service import Service
from analyzer.sessions.events import Event

FAREWELL_SECONDS = 1.0
"""How long the last closes may take to pass through."""
STALEMATE_SECONDS = 6


class Demo(Service):
    """It ends by itself with the match. The plan needs no routes, and its decoding names the protocol."""

    def __init__(
        self,
        plan: Plan,
        duration: float,
        on_events: Callable[[list[Event]], None],
        on_notice: Callable[[str], None],
    ) -> None:
        super().__init__(plan, on_events, on_notice)
        registry = self.chain.settings.registry
        protocol = registry[plan.decoding.protocol or ""]
        self._lineup = BotFactory(protocol, plan.ruleset.seed, duration, (), registry.carriers)

    async def serve(self, on_ready: Callable[[], None]) -> None:
        lineup = self._lineup
        ports = bind_all(lineup, assign(lineup, [parse_listen("0")]))
        routes = [Route(port.endpoint._replace(port=0), port.endpoint) for port in ports]
        self.plan = replace(self.plan, routes=routes)
        async with self.listening(), Network(lambda text: None) as network:
            self.banner[: -len(routes)] = [
                f"Bots play {lineup.name} through the proxy for about {lineup.duration:g} s. "
                f"--seed {lineup.seed} repeats their choices."
            ]
            on_ready()
            match = asyncio.create_task(surface_errors(self._play(network, ports)))
            await self.keep_watch()
            match.cancel()
            await asyncio.wait([match])
            if not match.cancelled():
                match.result()

    async def _play(self, network: Network, ports: list[Port]) -> None:
        lineup = self._lineup
        targets = {port.transport: address for port, address in zip(ports, self.addresses, strict=True)}
        serving = asyncio.create_task(
            Host(network, lineup, lambda outcome: None, fill_after=None).serve(ports)
        )
        seats = range(lineup.bot("server", "").clients)
        watching = asyncio.create_task(self._end_stalemate())
        try:
            await asyncio.gather(*(play_client(network, lineup, targets, str(seat)) for seat in seats))
            await asyncio.wait([serving], timeout=FAREWELL_SECONDS)
        finally:
            serving.cancel()
            watching.cancel()
            self.stop()

    async def _end_stalemate(self) -> None:
        """A lost message can leave both sides of a turn-based game waiting."""
        core, silent, frame = self.core, 0, 0
        while silent < STALEMATE_SECONDS:
            await asyncio.sleep(1)
            is_queued = any(
                forwarder.output.queue.entries
                for relay in core.relays.values()
                for forwarder in relay.forwarders
            )
            silent, frame = 0 if is_queued or frame != core.log.frame else silent + 1, core.log.frame
        self.notice(f"the bots have said nothing for {silent} s, so the demo ends here")
        self.stop()
