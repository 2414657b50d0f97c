"""Two courts joined at the net, with the ball's path from where it last crossed."""

from __future__ import annotations

from dissectors.toolkit import Caption, Colour, Message, Picture, Shape, Side, Speaker, View, opposite

WIDTH, HEIGHT = 64.0, 32.0
NET = WIDTH / 2
BALL = 1.6
BAT = 6.0
TRAIL = range(3, 28, 3)
"""How far from the net the marks of the ball's path stand."""
COLOURS: dict[Side, Colour] = {"server": "cyan", "client": "orange"}

COURT = (
    Shape("box", 0, 0, WIDTH, 0.5, "grey"),
    Shape("box", 0, HEIGHT - 0.5, WIDTH, 0.5, "grey"),
    Shape("dashes", NET - 0.25, 1, 0.5, HEIGHT - 2, "white"),
)


class CourtView(View):
    """The side that listens is on the left. The wire tells of no bats, so they stand where the ball goes."""

    def __init__(self) -> None:
        self.names: dict[Side, str] = {"server": "server", "client": "client"}
        self.points: dict[Side, int] = {"server": 0, "client": 0}
        self.net_height = 16
        self.left: int | None = None
        self.holder: Side | None = None
        self.ball: Message | None = None
        self.over = ""
        self.said: tuple[Side, str] | None = None

    def apply(self, speaker: Speaker, message: Message, time: float) -> None:
        kind, fields, side = message.type, message.fields, speaker.side
        if kind == "BALL":
            self.holder, self.ball, self.said = opposite(side), message, None
            return
        self.said = (side, fields["text"][:40]) if "text" in fields else None
        self.names[side] = fields.get("name", self.names[side])[:16]
        self.net_height = max(1, fields.get("net_height", self.net_height))
        if kind == "SERV":
            self.holder, self.left, self.over = opposite(side), fields.get("balls"), ""
        elif kind == "MISS" or (kind == "DONE" and self.left == 1):
            self.points[opposite(side)] += 1
            self.holder, self.ball = opposite(side), None
            self.left = self.left and self.left - 1
        if kind in ("DONE", "QUIT"):
            self.over = self.over or ("game over" if kind == "DONE" else f"{self.names[side]} quit")

    def picture(self) -> Picture:
        holder = None if self.over or self.left == 0 else self.holder
        shapes = list(COURT)
        aim = HEIGHT / 2
        if holder and self.ball:
            heights = self._path(self.ball)
            towards = -1 if holder == "server" else 1
            aim = heights[-1]
            marks = zip(TRAIL[1:], heights[1:], strict=True)
            shapes += [Shape("dot", NET + towards * x - 0.5, y - 0.5, 1, 1, "grey") for x, y in marks]
            shapes.append(_ball(NET + towards * TRAIL[0], heights[0]))
        elif holder:
            shapes.append(_ball(5 if holder == "server" else WIDTH - 5, aim))
        for side, colour in COLOURS.items():
            top = min(max((aim if side == holder else HEIGHT / 2) - BAT / 2, 1), HEIGHT - BAT - 1)
            shapes.append(Shape("box", 2 if side == "server" else WIDTH - 3, top, 1, BAT, colour))
        return Picture(WIDTH, HEIGHT, tuple(shapes), self._captions(holder))

    def _path(self, ball: Message) -> list[float]:
        fields, room = ball.fields, HEIGHT - 3
        start = min(max(fields.get("net_position", 0) / self.net_height, 0), 1) * room
        slope = min(abs(fields.get("xttm", 0) / (fields.get("yttm") or float("inf"))), 3)
        slope = -slope if fields.get("ydir", 1) < 0 else slope
        return [1.5 + room - abs((start + slope * x) % (2 * room) - room) for x in TRAIL]

    def _captions(self, holder: Side | None) -> tuple[Caption, ...]:
        captions = [Caption(f"{self.names[s]} {self.points[s]}", colour) for s, colour in COLOURS.items()]
        if self.over:
            captions.append(Caption(self.over, "yellow"))
        elif self.left is not None:
            captions.append(Caption(f"balls left: {self.left}"))
        if holder:
            captions.append(Caption(f"{self.names[holder]} to {'play' if self.ball else 'serve'}", "yellow"))
        if self.said:
            captions.append(Caption(f"“{self.said[1]}”", COLOURS[self.said[0]]))
        return tuple(captions)


def _ball(x: float, y: float) -> Shape:
    return Shape("disc", x - BALL / 2, y - BALL / 2, BALL, BALL, "yellow")
