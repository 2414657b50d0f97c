"""A plugin written for the first release. Don't bring this file up to date."""

from typing import Literal

import netcord
from netcord import Plugin, Transit


class Shadow(Plugin):
    protocol = "pong"
    stamina = 100
    side: Literal["client", "server"] = "client"

    def __init__(self) -> None:
        self.ball_y = 512
        self.moves = 0

    def message(self, transit: Transit) -> None:
        message = transit.message
        if message.type == "BALL_UPDATE":
            self.ball_y = message.fields["y"]
        elif message.type == "BAT_UPDATE" and transit.sender == self.side and self.moves < self.stamina:
            self.moves += 1
            transit.set(position=self.ball_y)
            transit.note(f"move {self.moves} of the {transit.role} on {transit.transport} {transit.conn}")
            if self.moves == 2:
                transit.inject(netcord.build("pong", "BAT_UPDATE", position=1, velocity=2), to="client")
            elif self.moves == 3:
                transit.drop()
            elif self.moves == 4:
                transit.replace(transit.raw[:2] + bytes([0, transit.random.randrange(10)]))
                transit.duplicate()
            elif self.moves == self.stamina:
                transit.delay(0.01)
                self.log("tired now")

    def data(self, transit: Transit) -> None:
        transit.drop()
