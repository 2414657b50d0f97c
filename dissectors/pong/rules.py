"""What the Pong spec requires, as far as the wire shows it."""

from dissectors.toolkit import Rule

ENCODING, LOTS, BALL = "Message Encoding", "Determining Player 1 vs Player 2", "Terminology"
UPDATES = ("BAT_UPDATE", "BALL_UPDATE")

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
    "tie", "error", "After equal numbers, a peer draws again before it plays.", LOTS, (), reactive=True
)
EXTRA_INIT = Rule(
    "extra-init", "error", "No INIT follows once the sides are settled.", LOTS, (), reactive=True
)
OWNERSHIP = Rule(
    "ownership",
    "error",
    "Only the ball's owner sends BALL_UPDATE: player 1 while x < 512, and each once more as the ball leaves.",
    BALL,
    about=(),
    reactive=True,
)
HANDOVER = Rule(
    "handover",
    "error",
    "The old owner sends one BALL_UPDATE after the ball has crossed, which is given 1 s to arrive.",
    BALL,
    about=(),
    reactive=True,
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
    "Message Contents",
    UPDATES,
)

RULES = (
    *(FRAMING, TRUNCATED, RESERVED_BITS, BYTE_ORDER, MESSAGE_SIZE, INIT_FIRST, ROUND, TIE, EXTRA_INIT),
    *(OWNERSHIP, HANDOVER, BAT_RATE, BALL_RATE, MOTION),
)

UNJUDGED = (
    "`random` is drawn uniformly: one number can't show that.",
    "Every move of a bat is reported: only its sender knows that it moved.",
    "Updates are slower than 20 ms only if the frames are: the frame rate isn't on the wire.",
    "Positions are from player 1's point of view: a mirrored bat looks as lawful as a true one.",
    "Bounces, points and serves: the spec has no rules for them.",
)
