"""The bot for either side."""

from __future__ import annotations

from random import Random

from dissectors.toolkit import Bot, Data, Line, Message, Setting, Side, Transport
from dissectors.wspong.client_bot import Contender
from dissectors.wspong.court import TICK
from dissectors.wspong.server_bot import Server


class Player(Bot):
    period = TICK
    clients = 2
    parameters = Setting(True, "whether HELLO has its optional parameters")

    def __init__(self, side: Side, random: Random, duration: float) -> None:
        super().__init__(side, random, duration)
        self._part = (Server if side == "server" else Contender)(random, duration)

    def wants(self, transport: Transport) -> bool:
        return isinstance(self._part, Server) and self._part.has_room()

    def connected(self, line: Line, now: float) -> None:
        if isinstance(self._part, Contender):
            self._part.has_parameters = bool(self.parameters)
        self._part.connected(line, now)

    def received(self, line: Line, message: Message, now: float) -> None:
        self._part.received(line, message, now)
        self._finish_if_over()

    def garbled(self, line: Line, data: Data, now: float) -> None:
        if isinstance(self._part, Server):
            self._part.expel(line, "sent something that is no message", now)
            self._finish_if_over()

    def closed(self, line: Line, now: float) -> None:
        self._part.closed(line, now)
        self._finish_if_over()

    def tick(self, now: float) -> None:
        self._part.tick(now)
        self._finish_if_over()

    def _finish_if_over(self) -> None:
        if self._part.outcome:
            self.finish(self._part.outcome)
