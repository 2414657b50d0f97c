"""The listening side of `play`: it seats each client at a match."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Sequence
from functools import partial

from analyzer.net.endpoints import Port, endpoints_of, reachable
from analyzer.net.network import Network
from analyzer.net.wires import Wire
from analyzer.play.seats import BotFactory, Seat, join
from analyzer.transport.stream import Closing
from dissectors.toolkit.carrying.carrier import Unit

MATCHES = 1_000
MATCH_CONNECTIONS = 100
FILL_AFTER = 5.0
PROBE_SECONDS = 0.5
"""A connection that is gone this soon without a word was only checking that the port is open."""
_POLL = 0.05


class Host:
    """Plays one match, or with `keep_serving` any number. `fill_after` is None to leave seats empty."""

    def __init__(
        self,
        network: Network,
        lineup: BotFactory,
        on_outcome: Callable[[str], None],
        *,
        keep_serving: bool = False,
        fill_after: float | None = FILL_AFTER,
    ) -> None:
        self._network = network
        self._lineup = lineup
        self._on_outcome = on_outcome
        self._keep_serving = keep_serving
        self._fill_after = fill_after
        self._matches: list[Seat] = []
        self._short_since: dict[Seat, float] = {}
        self._fillers: set[Seat] = set()
        self._filled = 0
        self._started = 0
        self._finished = 0

    async def serve(self, ports: Sequence[Port]) -> None:
        try:
            for port in ports:
                await self._network.listen(port, self, self._lineup.profile)
            while self._keep_serving or self._matches or not self._finished:
                await asyncio.sleep(_POLL)
                for match in list(self._matches):
                    if self._is_overdue(match):
                        await self._fill(ports)
        finally:
            matches, self._matches = self._matches, []
            for seat in (*matches, *self._fillers):
                seat.leave()

    def opened(self, wire: Wire) -> None:
        wanting = [one for one in self._matches if not one.over.done() and one.bot.wants(wire.transport)]
        # A program's second transport belongs with its first.
        kin = (one for one in wanting if _is_kin(one, wire))
        if (
            match := next(kin, None)
            or next(iter(wanting), None)
            or self._start_match()
            or self._open_to_watch()
        ):
            if wire.profile.socket != "udp" or not match.wires:
                self._network.notice(f"{wire.remote} joined")
            match.opened(wire)
        else:
            hint = "" if self._keep_serving else "; --keep-serving plays many"
            self._network.notice(f"refused {wire.remote}: no match has room{hint}")
            wire.close()

    def received(self, wire: Wire, units: list[Unit]) -> None:
        """Only a refused wire still has this handler."""

    def closed(self, wire: Wire, how: Closing) -> None:
        """Only a refused wire still has this handler, and its close means nothing."""

    def _start_match(self) -> Seat | None:
        under_way = self._finished or any(not _may_be_probe(match) for match in self._matches)
        if len(self._matches) >= MATCHES or (under_way and not self._keep_serving):
            return None
        label = str(self._started) if self._started and self._keep_serving else ""
        self._started += 1
        match = Seat(self._lineup, "server", label, self._network.notice)
        match.over.add_done_callback(partial(self._end_match, match))
        self._matches.append(match)
        return match

    def _open_to_watch(self) -> Seat | None:
        for match in reversed(self._matches):
            if match.bot.spectators and not match.over.done() and len(match.wires) < MATCH_CONNECTIONS:
                return match
        return None

    def _end_match(self, match: Seat, _: object) -> None:
        if match not in self._matches:
            return
        self._matches.remove(match)
        self._short_since.pop(match, None)
        if _may_be_probe(match) and all(wire.ended for wire in match.wires):
            self._network.notice(f"{next(iter(match.wires)).remote} left without a word; still listening")
        else:
            self._finished += 1
            self._on_outcome(match.outcome)

    def _is_overdue(self, match: Seat) -> bool:
        """Whether its clients have waited long enough for one more."""
        transport = next(iter(self._lineup.protocol.transports))
        present = sum(wire.transport == transport and not wire.ended for wire in match.wires)
        is_short = 0 < present < match.bot.clients and not match.over.done() and match.bot.wants(transport)
        if self._fill_after is None or not is_short:
            self._short_since.pop(match, None)
            return False
        now = time.monotonic()
        if now - self._short_since.setdefault(match, now) < self._fill_after:
            return False
        del self._short_since[match]
        return True

    async def _fill(self, ports: Sequence[Port]) -> None:
        self._network.notice("a bot takes the empty seat; --no-fill leaves it open")
        self._filled += 1
        filler = Seat(self._lineup, "client", f"filler {self._filled}")
        self._fillers.add(filler)
        filler.over.add_done_callback(lambda _: self._fillers.discard(filler))
        await join(self._network, filler, reachable(endpoints_of(ports)))


def _is_kin(match: Seat, wire: Wire) -> bool:
    return all(one.transport != wire.transport and one.remote.host == wire.remote.host for one in match.wires)


def _may_be_probe(match: Seat) -> bool:
    return not match.heard and time.monotonic() - match.since < PROBE_SECONDS
