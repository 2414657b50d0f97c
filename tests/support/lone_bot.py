"""One bot whose peer is the test."""

from random import Random
from types import SimpleNamespace


class LoneBot:
    def __init__(self, bot_class, transports, *, side="client", duration=5.0):
        self.bot = bot_class(side, Random(1), duration)
        self.now = 1000.0
        self.sent = []
        for transport in transports:
            line = SimpleNamespace(transport=transport, send=lambda *messages: self.sent.extend(messages))
            self.bot.lines.append(line)
            self.bot.connected(line, self.now)

    def tell(self, message):
        self.bot.received(self.bot.lines[0], message, self.now)

    def play_out(self, heckle=None):
        """Tick until it ends. `heckle` makes a message to tell it before each tick."""
        deadline = self.now + 120
        while not self.bot.finished:
            assert self.now < deadline, "the bot never ended"
            self.now += self.bot.period
            if heckle:
                self.tell(heckle())
            self.bot.tick(self.now)
