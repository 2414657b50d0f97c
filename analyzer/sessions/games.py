"""Gathering connections into sessions, and the account of what was no game."""

from __future__ import annotations

import heapq
from collections import Counter, OrderedDict, deque
from collections.abc import Hashable
from typing import NamedTuple

from analyzer.sessions.events import Game
from dissectors.toolkit import Link, Protocol, Sample, forget_oldest
from dissectors.toolkit.peers import Address

JOINABLE_KEYS = 1024
JOINABLE_GAMES = 256
"""How many games each key keeps. A hundred games between the same two hosts share one."""
LISTED_GAMES = 12
"""How many games the closing summary lists. Each keeps its referee's state alive."""
LISTED_FLOWS = 8


class OtherFlow(NamedTuple):
    size: int
    number: int
    transport: str
    client: Address
    server: Address
    label: str


class Games:
    """Every table here is bounded: the oldest sessions stop taking connections, and are only counted."""

    def __init__(self) -> None:
        self.count = 0
        self.listed: list[Game] = []
        self._joinable: OrderedDict[tuple[str, Hashable], deque[Game]] = OrderedDict()

    @property
    def has_joinable(self) -> bool:
        return bool(self._joinable)

    def is_familiar(self, protocol: Protocol, link: Link) -> bool:
        return bool(self._joinable) and (protocol.name, protocol.session_key(link)) in self._joinable

    def remember(self, protocol: Protocol, link: Link) -> deque[Game]:
        """Note that these ends speak the protocol, and return their recent games."""
        if (key := protocol.session_key(link)) is None:
            return deque()
        games = self._joinable.setdefault((protocol.name, key), deque(maxlen=JOINABLE_GAMES))
        self._joinable.move_to_end((protocol.name, key))
        forget_oldest(self._joinable, JOINABLE_KEYS)
        return games

    def join(self, protocol: Protocol, sample: Sample) -> Game:
        """The game that wants a new connection most, the newest among equals, or else a new one."""
        recent = self.remember(protocol, sample.link)
        offers = [(float(game.session.accepts(sample)), index) for index, game in enumerate(recent)]
        if offers and max(offers)[0] > 0:
            game = recent[max(offers)[1]]
        else:
            game = Game(protocol, protocol.session(protocol, self.count), sample.link)
            self.count += 1
            recent.append(game)
            if len(self.listed) < LISTED_GAMES:
                self.listed.append(game)
        game.connections += 1
        sample.link.alterations = game.first_link.alterations
        game.session.joined(sample)
        return game


class OtherTraffic:
    """Flows that are no game: totals by kind, and the largest few."""

    def __init__(self) -> None:
        self.flows: Counter[str] = Counter()
        self.sizes: Counter[str] = Counter()
        self.locked: Counter[str] = Counter()
        """TLS connections that couldn't be decrypted, by reason."""
        self._largest: list[OtherFlow] = []

    def add(self, flow: OtherFlow) -> None:
        self.flows[flow.label] += 1
        self.sizes[flow.label] += flow.size
        if len(self._largest) < LISTED_FLOWS:
            heapq.heappush(self._largest, flow)
        elif flow.size > self._largest[0].size:
            heapq.heapreplace(self._largest, flow)

    def largest(self) -> list[OtherFlow]:
        return sorted(self._largest, key=lambda flow: (-flow.size, flow.number))
