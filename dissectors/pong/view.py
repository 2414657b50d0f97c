"""The court as player 1 sees it."""

from __future__ import annotations

from collections import deque

from dissectors.pong.court import BAT_INSET, BAT_LENGTH, CENTRE, LAST, Score, bat_middle
from dissectors.toolkit import Caption, Colour, Message, Picture, Shape, Side, Speaker, View, opposite

WIDTH, HEIGHT = 64.0, 40.0
WALL, BAT_WIDTH, BALL = 0.5, 1.0, 1.6
TRAIL_LENGTH, TRAIL_SPACING = 10, 3
COLOURS: dict[Side, Colour] = {"client": "cyan", "server": "orange"}

STROKES = {
    "a": (0, 0, 3, 1),
    "b": (2, 0, 1, 3),
    "c": (2, 2, 1, 3),
    "d": (0, 4, 3, 1),
    "e": (0, 2, 1, 3),
    "f": (0, 0, 1, 3),
    "g": (0, 2, 3, 1),
    "h": (0, 0, 2, 1),
    "i": (1, 0, 1, 5),
}
"""The seven segments of a digit that is 3 by 5, and two that keep a 1 from looking like a bat."""
DIGITS = ("abcdef", "dhi", "abdeg", "abcdg", "bcfg", "acdfg", "acdefg", "abc", "abcdefg", "abcdfg")
DIGIT_PITCH, PIXEL = 4, 1.25

COURT = (
    Shape("box", 0, 0, WIDTH, WALL, "grey"),
    Shape("box", 0, HEIGHT - WALL, WIDTH, WALL, "grey"),
    Shape("dashes", WIDTH / 2 - 0.25, 1, 0.5, HEIGHT - 2, "grey"),
)


class CourtView(View):
    def __init__(self) -> None:
        self.left: Side = "client"
        self.is_guess = True
        """Whether the capture lacks the INITs, so that the sides are taken from who reports the ball."""
        self.bats: dict[Side, int] = {"client": CENTRE, "server": CENTRE}
        self.path: deque[tuple[int, int]] = deque(maxlen=TRAIL_LENGTH)
        self.score = Score()

    def apply(self, speaker: Speaker, message: Message, time: float) -> None:
        fields, side = message.fields, speaker.side
        if speaker.role:
            self.left, self.is_guess = side if speaker.role == "player1" else opposite(side), False
        if "position" in fields:
            self.bats[side] = fields["position"]
        elif "x" in fields:
            x = fields["x"]
            if self.is_guess and abs(x - CENTRE) > 2 * abs(fields.get("vx", 32)):
                self.left = side if x < CENTRE else opposite(side)
            if abs(x - self.score.x) > LAST // 8:
                self.path.clear()
            self.score.follow(x)
            self.path.append((x, fields.get("y", CENTRE)))

    def picture(self) -> Picture:
        shapes, captions = list(COURT), []
        for end, side in enumerate((self.left, opposite(self.left))):
            points, colour = self.score.points[end], COLOURS[side]
            shapes += _numeral(points, colour, is_right=bool(end))
            x, y = _on_screen(LAST - BAT_INSET if end else BAT_INSET, bat_middle(self.bats[side]))
            length = BAT_LENGTH * HEIGHT / LAST
            shapes.append(
                Shape("box", x if end else x - BAT_WIDTH, y - length / 2, BAT_WIDTH, length, colour)
            )
            captions.append(Caption(f"player{end + 1} ({side}) {points}", colour))
        path = [_on_screen(*place) for place in self.path]
        shapes += [Shape("dot", x - 0.5, y - 0.5, 1, 1, "grey") for x, y in path[:-1:TRAIL_SPACING]]
        shapes += [Shape("disc", x - BALL / 2, y - BALL / 2, BALL, BALL, "yellow") for x, y in path[-1:]]
        return Picture(WIDTH, HEIGHT, tuple(shapes), tuple(captions))


def _numeral(points: int, colour: Colour, *, is_right: bool) -> list[Shape]:
    digits = str(points)[-4:]
    left = 3 if is_right else -2 - DIGIT_PITCH * len(digits)
    return [
        Shape(
            "box",
            WIDTH / 2 + (left + DIGIT_PITCH * at + x) * PIXEL,
            (2 + y) * PIXEL,
            w * PIXEL,
            h * PIXEL,
            colour,
        )
        for at, digit in enumerate(digits)
        for x, y, w, h in (STROKES[name] for name in DIGITS[int(digit)])
    ]


def _on_screen(x: float, y: float) -> tuple[float, float]:
    return BALL / 2 + x * (WIDTH - BALL) / LAST, WALL + BALL / 2 + y * (HEIGHT - BALL - 2 * WALL) / LAST
