"""Short Panic matches for the referee. The bytes come from the spec's tables, not from our encoder."""

import struct

from tests.support.dialogue import Dialogue

DRIVE, SHOOT, QUIT = 1, 2, 3
NORTH, EAST, SOUTH, WEST = 1, 2, 3, 4
AMMO, HEALTH, DESTROY, MOVE, START, OVER = range(32, 38)
FORMATS = {
    "spec": (">HBBI", ">BBBHB", ">BiIBB", ">BBiI"),
    "packed-le": ("<HBBI", "<BBBHB", "<BiIBB", "<BBiI"),
    "padded": ("<HBBI", "<BBBxHBx", "<BxxxiIBBxx", "<BBxxiI"),
}


def action(player, kind, direction=0, piece=0, layout="spec"):
    return struct.pack(FORMATS[layout][0], player, kind, direction, piece)


def state(player, tanks, layout="spec", map_id=1):
    ids = struct.pack(f"{'<' if layout == 'packed-le' else '>'}{len(tanks)}I", *tanks)
    return struct.pack(FORMATS[layout][1], 1, map_id, 1, player, len(tanks)) + ids


def create(kind, value, piece, x, y, layout="spec"):
    return struct.pack(FORMATS[layout][2], kind, value, piece, x, y)


def event(kind, value=0, piece=0, direction=0, layout="spec"):
    return struct.pack(FORMATS[layout][3], kind, direction, value, piece)


def move(piece, direction=EAST, distance=1, layout="spec"):
    return event(MOVE, distance, piece, direction, layout)


def pieces(layout="spec"):
    """Red's tanks 1 and 2, blue's 3 and 4, and brick 5."""
    rows = ((16, 50, 1, 1, 1), (17, 30, 2, 1, 3), (20, 50, 3, 9, 1), (21, 30, 4, 9, 3), (2, 20, 5, 5, 5))
    return [create(*row, layout) for row in rows]


def greeting(player, tanks, layout="spec"):
    return [state(player, tanks, layout), event(AMMO, 10, layout=layout), *pieces(layout)]


class Table:
    """A match that has started: `red` is player 1's connection, and `blue` player 2's."""

    def __init__(self, dialogue=None, layout="spec"):
        self.dialogue = dialogue or Dialogue()
        self.red, self.blue = self.dialogue.connect(), self.dialogue.connect()
        self.red.server(*greeting(1, [1, 2], layout))
        self.blue.server(*greeting(2, [3, 4], layout))
        self.tell(event(START, layout=layout))

    def tell(self, *messages, after=0.02):
        self.red.server(*messages, after=after)
        self.blue.server(*messages, after=0.001)

    @property
    def findings(self):
        """The findings of the spec's own rules. tests/verdicts has those of how a game ends."""
        own = [finding for finding in self.dialogue.findings() if not finding.rule.startswith("session.")]
        return [(finding.rule.removeprefix("panic."), finding.peer) for finding in own]

    @property
    def sessions(self):
        """The session of each connection."""
        return [event.channel.game.session for event in self.dialogue.events if event.kind == "open"]
