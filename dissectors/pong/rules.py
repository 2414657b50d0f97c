"""What the Pong spec requires, as far as the wire shows it."""

from dataclasses import replace
from math import inf

from dissectors.toolkit import Rule

ENCODING, LOTS, BALL = "Message Encoding", "Determining Player 1 vs Player 2", "Terminology"
CONTENTS = "Message Contents"
UPDATES = ("BAT_UPDATE", "BALL_UPDATE")
DRAWS, PLAY = ("INIT.*",), ("INIT.*", "BALL_UPDATE.*")
"""A peer goes by these in settling the sides, and in playing."""
MEMORY = 10.0
"""An altered handover can't explain how a peer takes over the ball this many seconds later."""

FRAMING = Rule("framing", "error", "Every message has one of the three types.", ENCODING)
TRUNCATED = Rule("truncated", "error", "A connection doesn't close in the middle of a message.", ENCODING)
RESERVED_BITS = Rule("reserved-bits", "error", "Unused bits are zero.", ENCODING, UPDATES)
BYTE_ORDER = Rule("byte-order", "error", "Integers are big-endian.", ENCODING, UPDATES)
MESSAGE_SIZE = Rule(
    "message-size",
    "error",
    "BAT_UPDATE has 4 bytes and BALL_UPDATE 8, as in the diagrams.",
    ENCODING,
    UPDATES,
)
INIT_FIRST = Rule("init-first", "error", "A peer's first message is INIT.", LOTS, about=())
ROUND = Rule("round", "error", "A peer's rounds count up from 0.", LOTS, about=())
TIE = Rule(
    "tie",
    "error",
    "After equal numbers, a peer draws again before it plays.",
    LOTS,
    (),
    True,
    DRAWS,
    slack=inf,
)
EXTRA_INIT = Rule(
    "extra-init", "error", "No INIT follows once the sides are settled.", LOTS, (), True, DRAWS, slack=inf
)
SIDES = Rule(
    "sides", "error", "The peer with the lower number plays as player 1.", LOTS, (), True, DRAWS, slack=inf
)
MIRRORED = Rule(
    "mirrored",
    "error",
    "Both peers use the coordinates of player 1's screen.",
    BALL,
    (),
    True,
    PLAY,
    slack=inf,
)
OWNERSHIP = Rule(
    "ownership",
    "error",
    "A peer sends BALL_UPDATE only from its own half, and once more as the ball leaves it.",
    BALL,
    about=(),
    reactive=True,
    depends_on=("INIT.*", "BALL_UPDATE.x"),
    slack=inf,
)
HANDOVER = Rule(
    "handover",
    "error",
    "The old owner sends one BALL_UPDATE after the ball has crossed, which is given 1 s to arrive.",
    BALL,
    about=(),
    reactive=True,
    depends_on=DRAWS,
    slack=inf,
)
BAT_RATE = Rule(
    "bat-rate",
    "warning",
    "A moving bat is reported every 20 ms, or once a frame: between 11 and 125 times a second.",
    "Message Timing",
    ("BAT_UPDATE",),
)
BALL_RATE = Rule(
    "ball-rate", "warning", "A moving ball is reported at least 4 times a second.", BALL, ("BALL_UPDATE",)
)
MOTION = Rule(
    "motion",
    "warning",
    "Positions follow from velocities, give or take 100 ms of travel. A serve may start anywhere.",
    CONTENTS,
    UPDATES,
)
VELOCITY_SIGN = Rule(
    "velocity-sign", "error", "A positive velocity increases the position.", CONTENTS, UPDATES
)
VELOCITY_UNIT = Rule(
    "velocity-unit", "error", "Velocities are in position units per 20 ms.", CONTENTS, UPDATES
)
FIELD_ORDER = Rule(
    "field-order", "error", "BALL_UPDATE holds x, y, vx and vy in that order.", ENCODING, ("BALL_UPDATE",)
)
REVERSAL, DISPLACEMENT, CROSSING = (
    replace(rule, reactive=True, depends_on=PLAY, slack=inf, memory=MEMORY)
    for rule in (VELOCITY_SIGN, MOTION, FIELD_ORDER)
)
"""These are the same rules, for when a peer is compared with what it was handed."""

RULES = (
    *(FRAMING, TRUNCATED, RESERVED_BITS, BYTE_ORDER, MESSAGE_SIZE, INIT_FIRST, ROUND, TIE, EXTRA_INIT),
    *(SIDES, MIRRORED, OWNERSHIP, HANDOVER, BAT_RATE, BALL_RATE, MOTION, VELOCITY_SIGN, VELOCITY_UNIT),
    FIELD_ORDER,
)

UNJUDGED = (
    "`random` is drawn uniformly: one number can't show that.",
    "Every move of a bat is reported: only its sender knows that it moved.",
    "Updates are slower than 20 ms only if the frames are: the frame rate isn't on the wire.",
    "A bat's position is from player 1's point of view: a mirrored one looks as lawful as a true one.",
    "Bounces, points and serves: the spec has no rules for them.",
)
