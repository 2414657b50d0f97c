"""The court's measures, and the points that can be inferred from the ball's path."""

LAST = 1023
"""The highest coordinate, both ways."""
CENTRE = 512
"""The first x in player 2's half."""
ROLES = ("player1", "player2")
MIDFIELD = 64
"""This near the centre line, a serve may begin on either side."""
FASTEST = 256
"""A ball this fast crosses the court in four frames, so no real velocity comes near it."""
SLACK_FRAMES = 5
"""How many frames of travel may lie between two updates, besides the time between them."""

BAT_LENGTH, BAT_INSET = 160, 32
"""The spec gives no sizes. These are what our bots play with and our view draws."""

GOAL_AREA = 128
SERVE_JUMP = 160


def bat_middle(position: float) -> float:
    """The y of a bat's middle. Its position counts along its range of travel, not along the court."""
    return BAT_LENGTH / 2 + position * (LAST - BAT_LENGTH) / LAST


def bat_position(middle: float) -> int:
    return min(max(round((middle - BAT_LENGTH / 2) * LAST / (LAST - BAT_LENGTH)), 0), LAST)


def is_near_goal(x: int) -> bool:
    return not GOAL_AREA <= x <= LAST - GOAL_AREA


def is_at_goal(x: int, vx: int) -> bool:
    """Whether a point may be scored before the next update, which at a low frame rate is a long way off."""
    return is_near_goal(x) or (abs(vx) < FASTEST and not 0 <= x + 2 * SLACK_FRAMES * vx <= LAST)


class Score:
    """No message tells the score. A ball that jumps from a goal to the middle of the court was a point."""

    __slots__ = ("points", "x")

    def __init__(self) -> None:
        self.points = [0, 0]
        self.x = CENTRE

    def follow(self, x: int) -> None:
        before, self.x = self.x, x
        if abs(x - before) > SERVE_JUMP and is_near_goal(before) and not is_near_goal(x):
            self.points[before < CENTRE] += 1
