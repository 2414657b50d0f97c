"""The court as one client is told of it."""

from __future__ import annotations

from dissectors.toolkit import Caption, Colour, Message, Picture, Shape, Speaker, View
from dissectors.wspong.court import (
    BALL,
    BALL_HOME,
    HEIGHT,
    LEFT,
    PAD_HEIGHT,
    PAD_HOME,
    PAD_WIDTH,
    RIGHT,
    SIDE_NAMES,
    WIDTH,
)
from dissectors.wspong.messages import ABORTED, LOCAL, sound_fields

COLOURS: tuple[Colour, Colour] = ("cyan", "orange")
LINE = 0.006
TRAIL_EVERY, TRAIL_MARKS = 3, 6
NAME_LENGTH = 16
COURT = (
    Shape("box", 0, 0, WIDTH, LINE, "grey"),
    Shape("box", 0, HEIGHT - LINE, WIDTH, LINE, "grey"),
    Shape("dashes", (WIDTH - LINE) / 2, 0, LINE, HEIGHT, "grey"),
)


class CourtView(View):
    def __init__(self) -> None:
        self.own_name: str | None = None
        self.names = list(SIDE_NAMES)
        self.points = [0, 0]
        self.saw_start = False
        self.state = ""
        self.positions = {"left_pad_y": PAD_HOME, "right_pad_y": PAD_HOME}
        self.positions["ball_x"], self.positions["ball_y"] = BALL_HOME
        self.trail: list[tuple[float, float]] = []

    def apply(self, speaker: Speaker, message: Message, time: float) -> None:
        kind, fields = message.type, sound_fields(message)
        side = fields.get("side")
        if kind in ("POSITION_UPDATE", "POINT_SCORED"):
            self._move(message)
            if side is not None:
                self.points[side] += 1
                self.trail = []
        elif kind == "HELLO":
            self.own_name, self.state = fields.get("id"), "waiting for a game"
            if fields.get("game_mode") == LOCAL:
                self.names = [self.own_name or "left", "guest"]
        elif kind in ("REMOTE_GAME_START", "LOCAL_GAME_START"):
            self.points, self.saw_start, self.state = [0, 0], True, "about to start"
            if side is not None:
                self.names[side] = self.own_name or SIDE_NAMES[side]
                self.names[1 - side] = fields.get("enemy_username") or SIDE_NAMES[1 - side]
        elif kind == "GAME_START_STATUS" and fields.get("status") == ABORTED:
            self.state = "back in the queue"
        elif kind == "GAME_ABORTED":
            self.state = "the opponent left"
        elif kind == "GAME_COMPLETED" and side is not None:
            # The last point has no POINT_SCORED, unless a server sends both.
            self.points[side] += bool(self.trail)
            self.trail, self.state = [], f"{self.names[side][:NAME_LENGTH]} wins"

    def _move(self, message: Message) -> None:
        positions, self.state = self.positions, ""
        self.trail = [(positions["ball_x"], positions["ball_y"]), *self.trail[: TRAIL_EVERY * TRAIL_MARKS]]
        for name in positions:
            value = message.fields.get(name)
            if type(value) is float and value == value:
                # What lies outside the court shows at its edge.
                positions[name] = min(max(value, 0.0), WIDTH if name == "ball_x" else HEIGHT)

    def picture(self) -> Picture:
        at = self.positions
        shapes = (
            *COURT,
            *(Shape("dot", x, y, BALL, BALL, "grey") for x, y in self.trail[TRAIL_EVERY - 1 :: TRAIL_EVERY]),
            Shape("box", 0, at["left_pad_y"], PAD_WIDTH, PAD_HEIGHT, COLOURS[LEFT]),
            Shape("box", WIDTH - PAD_WIDTH, at["right_pad_y"], PAD_WIDTH, PAD_HEIGHT, COLOURS[RIGHT]),
            Shape(
                "box", min(at["ball_x"], WIDTH - BALL), min(at["ball_y"], HEIGHT - BALL), BALL, BALL, "yellow"
            ),
        )
        captions = [
            Caption(f"{name[:NAME_LENGTH]} {points}", colour)
            for name, points, colour in zip(self.names, self.points, COLOURS, strict=True)
        ]
        if self.state:
            captions.append(Caption(self.state, "yellow"))
        elif not self.saw_start:
            captions.append(Caption("points since the capture began", "grey"))
        return Picture(WIDTH, HEIGHT, shapes, tuple(captions))
