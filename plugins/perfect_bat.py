"""Plays wspong for the client, and never misses: `netcord demo wspong --plugin perfect-bat --view`.

It reads the ball's course from the server's updates, drops the client's own inputs and sends better ones.
"""

from typing import Literal

from netcord import Message, Plugin, Transit, build

WIDTH, BALL, PAD_WIDTH, PAD_HEIGHT = 1.3, 0.017, 0.015, 0.1
SIDES = ("left", "right")
FACES = {"left": PAD_WIDTH, "right": WIDTH - PAD_WIDTH - BALL}
"""The ball's x when it touches each pad."""
TICKS_BETWEEN_INPUTS = 6
"""The spec wants 50 ms between inputs, and a tick is 10."""
START_BEYOND, STOP_WITHIN = 0.047, 0.015
"""The shortest move is 0.09, so a nearer target would only be overshot."""


class PerfectBat(Plugin):
    protocol = "wspong"
    side: Literal["left", "right", "both"] = "both"
    """Which pad to take over, where a client has it."""

    def __init__(self) -> None:
        self.movements: dict[str, int] = {}
        """The movements of the client's pads: one in a remote game, two in a local one."""
        self.ball: tuple[float, float] | None = None
        self.ticks_to_wait = 0

    def message(self, transit: Transit) -> None:
        message = transit.message
        assert message is not None
        if message.faults:
            return
        fields = message.fields
        match message.type:
            case "REMOTE_GAME_START":
                self.movements = {SIDES[fields["side"]]: 0}
            case "LOCAL_GAME_START":
                self.movements = dict.fromkeys(SIDES, 0)
            case "POINT_SCORED":
                self.ball = None
            case "POSITION_UPDATE":
                self.steer(transit, message)
            case "REMOTE_INPUT" if self.taken_over():
                transit.drop()
            case "LOCAL_INPUT":
                self.movements |= {
                    side: fields[f"{side}_movement"] for side in SIDES if self.side not in (side, "both")
                }
                transit.set(**{f"{side}_movement": self.movements[side] for side in self.taken_over()})

    def taken_over(self) -> list[str]:
        return [side for side in self.movements if self.side in (side, "both")]

    def steer(self, transit: Transit, update: Message) -> None:
        before, self.ball = self.ball, (update.fields["ball_x"], update.fields["ball_y"])
        self.ticks_to_wait -= 1
        if before is None or self.ticks_to_wait > 0:
            return
        wanted = dict(self.movements)
        for side in self.taken_over():
            distance = target(side, before, self.ball) - update.fields[f"{side}_pad_y"]
            is_on_its_way = distance * wanted[side] > STOP_WITHIN
            wanted[side] = (1 if distance > 0 else -1) * (is_on_its_way or abs(distance) > START_BEYOND)
        if wanted != self.movements:
            self.movements, self.ticks_to_wait = wanted, TICKS_BETWEEN_INPUTS
            if len(wanted) == 1:
                transit.inject(build("wspong", "REMOTE_INPUT", movement=sum(wanted.values())))
            else:
                moves = {f"{side}_movement": movement for side, movement in wanted.items()}
                transit.inject(build("wspong", "LOCAL_INPUT", **moves))


def target(side: str, before: tuple[float, float], ball: tuple[float, float]) -> float:
    """Where the pad's top should be: under the ball if that is coming, and else in the middle."""
    dx, dy = ball[0] - before[0], ball[1] - before[1]
    if dx == 0 or (dx < 0) != (side == "left"):
        return (1 - PAD_HEIGHT) / 2
    floor = 1 - BALL
    arrival = floor - abs((ball[1] + dy * (FACES[side] - ball[0]) / dx) % (2 * floor) - floor)
    return min(max(arrival + (BALL - PAD_HEIGHT) / 2, 0), 1 - PAD_HEIGHT)
