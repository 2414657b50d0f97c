"""Pacman's twelve messages."""

from dissectors.pacman.packing import PackedMessage
from dissectors.pacman.rules import GAME_OVER_CODE, PADDING, PRIORITY
from dissectors.toolkit import Fault, Message, Reserved, Tag, UInt

ITEMS = {
    "top_left": " /-",
    "bottom_right": "-/ ",
    "horizontal": "---",
    "top_right": "-\\ ",
    "bottom_left": " \\-",
    "vertical": " | ",
    "block": "###",
    "empty": "   ",
    "food": " . ",
    "powerpill": " * ",
    "tunnel_a": " A ",
    "tunnel_b": " B ",
}
"""The maze's items in the order of their codes, and the three characters that each stands for."""
DIRECTIONS = ("up", "down", "left", "right")
MODES = ("eyes", "frighten", "chase")
STATUSES = ("startup", "chase", "frighten", "game_over", "next_level_wait", "ready_to_restart")
OTHER_GAME_OVER = 7
QUADRANT_WIDTH, QUADRANT_HEIGHT = 42, 15
ITEM_WIDTH = 3


class Status(UInt):
    """Reads the spec's second code for GAME_OVER, with a note."""

    def __init__(self) -> None:
        names = {**dict(enumerate(STATUSES)), OTHER_GAME_OVER: "game_over"}
        super().__init__(bits=3, range=(0, len(STATUSES) - 1), names=names, doc="7 is read as game_over too")

    def fault(self, value: int) -> Fault:
        if value == OTHER_GAME_OVER:
            return Fault(GAME_OVER_CODE, "status is 7, the spec's binary code for game_over (3)", self.name)
        return super().fault(value)


def _x() -> UInt:
    return UInt(bits=6, range=(0, QUADRANT_WIDTH), doc="in characters, from the quadrant's left")


def _y() -> UInt:
    return UInt(bits=4, doc="in rows, from the quadrant's top")


def _quadrant() -> UInt:
    return UInt(bits=2, doc="0 and 1 are the top half")


def _speed() -> UInt:
    return UInt(bits=1, names=("stationary", "moving"))


def place(message: Message) -> tuple[int, int]:
    """The character and the row of the whole maze that a message's quadrant, x and y stand for."""
    fields = message.fields
    lower, right = divmod(fields["quadrant"], 2)
    return QUADRANT_WIDTH * right + fields["x"], QUADRANT_HEIGHT * lower + fields["y"]


def status_name(update: Message) -> str:
    status = update.fields["status"]
    return StatusUpdate.status.names.get(status, f"status {status}")


def _cell(message: Message) -> str:
    x, y = place(message)
    return f"column {x // ITEM_WIDTH}, row {y}"


class Reliable(PackedMessage):
    """The header of a message that changes the game, and so travels on TCP."""

    seq = UInt(bits=3, default=1, volatile=True, doc="1, or the last one plus 1")
    kind = Tag(0, bits=4)
    priority = UInt(bits=1, range=(0, 0), default=0, rule=PRIORITY)


class Fleeting(PackedMessage, routine=True):
    """The header of a message that the next one replaces, and so travels on UDP."""

    seq = UInt(bits=3, default=0, volatile=True, doc="0, or repeats a recent priority-0 seq")
    kind = Tag(0, bits=4)
    priority = UInt(bits=1, range=(1, 1), default=1, rule=PRIORITY)


class Init(Reliable, routine=True, pace="all four quadrants, before play"):
    """A run of equal items in one row of the maze."""

    kind = Tag(0, bits=4)
    quadrant = _quadrant()
    item = UInt(bits=4, names=tuple(ITEMS))
    runs = UInt(bits=5, range=(1, 31), doc="how many of the item stand in a row")
    x = _x()
    y = _y()
    padding = Reserved(rule=PADDING)

    def remark(self) -> str | None:
        if self.item >= len(ITEMS):
            return None
        return f'"{tuple(ITEMS.values())[self.item]}" from {_cell(self)}'


class ForeignPacmanArrived(Reliable):
    """A pacman has crossed into the other peer's maze."""

    kind = Tag(1, bits=4)


class ForeignPacmanLeft(Reliable):
    """A visiting pacman has gone back to its own maze."""

    kind = Tag(2, bits=4)


class ForeignPacmanDied(Reliable):
    """A visiting pacman has been caught."""

    kind = Tag(3, bits=4)


class PacmanGoHome(Reliable):
    """Sends a visiting pacman back to its own maze."""

    kind = Tag(4, bits=4)


class PacmanUpdate(Fleeting, pace="every 20 ms while the pacman moves"):
    """Where the sender's pacman is."""

    kind = Tag(5, bits=4)
    quadrant = _quadrant()
    x = _x()
    y = _y()
    direction = UInt(bits=2, names=DIRECTIONS)
    speed = _speed()
    padding = Reserved(rule=PADDING)

    def remark(self) -> str:
        return _cell(self)


class GhostUpdate(Fleeting, pace="every 20 ms while the pacman moves"):
    """Where one of the sender's four ghosts is."""

    kind = Tag(6, bits=4)
    quadrant = _quadrant()
    ghost = UInt(bits=2)
    x = _x()
    y = _y()
    direction = UInt(bits=2, names=DIRECTIONS)
    speed = _speed()
    mode = UInt(bits=3, names=MODES)
    padding = Reserved(rule=PADDING)

    def remark(self) -> str:
        return _cell(self)


class ForeignPacmanAteGhost(Reliable):
    """A visiting pacman has eaten one of its host's ghosts."""

    kind = Tag(7, bits=4)
    ghost = UInt(bits=2)
    padding = Reserved(rule=PADDING)


class Eat(Reliable, routine=True):
    """The sender's pacman has eaten food or a power pill."""

    kind = Tag(8, bits=4)
    quadrant = _quadrant()
    x = _x()
    y = _y()
    is_foreign = UInt(bits=2, range=(0, 1), doc="1 if it lay in the receiver's maze")
    is_powerpill = UInt(bits=2, range=(0, 1))

    def remark(self) -> str:
        return f"{'a power pill' if self.is_powerpill else 'food'} at {_cell(self)}"


class ScoreUpdate(Fleeting):
    """The sender's score."""

    kind = Tag(9, bits=4)
    score = UInt(bits=16)


class LivesUpdate(Reliable):
    """How many lives the sender has left."""

    kind = Tag(10, bits=4)
    lives = UInt(bits=3, range=(0, 4))
    padding = Reserved(rule=PADDING)


class StatusUpdate(Reliable):
    """The state of the sender's game."""

    kind = Tag(11, bits=4)
    status = Status()
    padding = Reserved(rule=PADDING)


MESSAGES = (
    *(Init, ForeignPacmanArrived, ForeignPacmanLeft, ForeignPacmanDied, PacmanGoHome, PacmanUpdate),
    *(GhostUpdate, ForeignPacmanAteGhost, Eat, ScoreUpdate, LivesUpdate, StatusUpdate),
)
