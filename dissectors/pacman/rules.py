"""What the Pacman spec requires, as far as the wire shows it."""

from math import inf

from dissectors.toolkit import Rule

ENCODING = "Message Encoding and Contents"
RANGED = ("INIT", "PACMAN_UPDATE", "GHOST_UPDATE", "EAT", "LIVES_UPDATE", "STATUS_UPDATE")
PADDED = (*(name for name in RANGED if name != "EAT"), "FOREIGN_PACMAN_ATE_GHOST")

FRAMING = Rule("framing", "error", "Every message has one of the twelve types.", "1")
TRUNCATED = Rule("truncated", "error", "A message is whole when its datagram or connection ends.", ENCODING)
RANGE = Rule("range", "error", "Each field holds one of its accepted values.", "1.3 to 1.7", RANGED)
PADDING = Rule("padding", "error", "The bits that fill up a message's last byte are zero.", ENCODING, PADDED)
PRIORITY = Rule("priority", "error", "Each type of message has its own priority.", ENCODING)
GAME_OVER_CODE = Rule(
    "game-over-code",
    "note",
    "GAME_OVER is 3, or 7 by the binary column of the spec's table.",
    "STATUS_UPDATE",
    ("STATUS_UPDATE",),
)
NEEDS_TCP = Rule("needs-tcp", "error", "Priority 0 travels on TCP.", "1.1", about=())
PREFERS_UDP = Rule("prefers-udp", "warning", "Priority 1 travels on UDP.", "1.1", about=())
SEQUENCE = Rule(
    "sequence",
    "error",
    "A priority-0 seq is 1, or the last one plus 1 (1 after 7), or that of the message which it resends.",
    "1.1.2",
    about=(),
)
SEQUENCE_REFERENCE = Rule(
    "sequence-reference",
    "error",
    "Unless 0, a priority-1 seq names a priority-0 message of the same peer, which it may overtake.",
    "1.1.3",
    about=(),
)
STALE_REFERENCE = Rule(
    "stale-reference",
    "warning",
    "A priority-1 seq doesn't name a message that was superseded more than 5 s ago.",
    "1.1.3",
    about=(),
)
MAZE_INCOMPLETE = Rule(
    "maze-incomplete", "error", "Who sends a maze sends all four quadrants before playing.", "1.2", about=()
)
EARLY_PLAY = Rule(
    "early-play",
    "error",
    "Play begins once all four quadrants have arrived.",
    "2.0",
    about=(),
    reactive=True,
    depends_on=("INIT.quadrant",),
    slack=inf,
)
RATE = Rule(
    "rate",
    "warning",
    "A moving pacman is reported every 20 ms, or once a frame: between 11 and 125 times a second.",
    "Message Timing",
    about=(),
)
LEFT_PADDING = Rule(
    "left-padding",
    "warning",
    "Padding follows the fields. The spec leaves that open, but both peers must agree.",
    ENCODING,
)
BIT_ORDER = Rule("bit-order", "error", "The first field has the highest bits of the first byte.", ENCODING)
BYTE_ORDER = Rule(
    "byte-order", "error", "A message, and the score in it, begin with their highest byte.", ENCODING
)
HEADER = Rule("header", "error", "Every message begins with 3 bits of seq.", "1.1.2")
STATUS_CODE = Rule(
    "status-code",
    "note",
    "STATUS_UPDATE has type 11. The spec prints 10, which is also LIVES_UPDATE.",
    "STATUS_UPDATE",
    ("LIVES_UPDATE", "STATUS_UPDATE"),
)
MOVES = ("PACMAN_UPDATE", "GHOST_UPDATE")
DIRECTION = Rule("direction", "error", "A piece moves in the direction that it states.", "1.5", MOVES)
SPEED = Rule("speed", "error", "A piece that moves has speed 1.", "1.6", MOVES)
JUMP = Rule(
    "jump", "warning", "Pieces move step by step, except through a tunnel or to their start.", "1.2", MOVES
)
MAZE = Rule("maze", "warning", "The runs of the four quadrants fit together into a maze.", "2.0", ("INIT",))
POSITION = Rule(
    "position",
    "warning",
    "A pacman keeps to the maze's corridors, and eats where there is food.",
    "1.4",
    (),
    reactive=True,
    depends_on=("INIT.*",),
    slack=inf,
)
REFILLS = ("INIT.*", "STATUS_UPDATE.status", "PACMAN_GO_HOME")
"""A peer learns from these which food there is."""
FOOD = Rule(
    "food",
    "warning",
    "An EAT fits what lies in the maze at that time.",
    "EAT",
    ("EAT",),
    reactive=True,
    depends_on=REFILLS,
    slack=6.0,
)
EATEN_TWICE = Rule(
    "eaten-twice",
    "error",
    "Eaten food stays away until a new level, life or game.",
    "EAT",
    ("EAT",),
    reactive=True,
    depends_on=REFILLS,
    slack=6.0,
)
VISIT = Rule(
    "visit",
    "warning",
    "A pacman acts in the other maze only after a FOREIGN_PACMAN_ARRIVED.",
    "FOREIGN_PACMAN_ARRIVED",
    ("EAT",),
    reactive=True,
    depends_on=("FOREIGN_PACMAN_ARRIVED",),
    slack=inf,
)
SCORE = Rule(
    "score",
    "warning",
    "The score is a total, which grows as the pacman eats.",
    "SCORE_UPDATE",
    ("SCORE_UPDATE",),
)
LIVES = Rule("lives", "warning", "Lives count down.", "LIVES_UPDATE", ("LIVES_UPDATE",))

RULES = (
    *(FRAMING, TRUNCATED, RANGE, PADDING, PRIORITY, GAME_OVER_CODE, NEEDS_TCP, PREFERS_UDP),
    *(SEQUENCE, SEQUENCE_REFERENCE, STALE_REFERENCE, MAZE_INCOMPLETE, EARLY_PLAY, RATE),
    *(LEFT_PADDING, BIT_ORDER, BYTE_ORDER, HEADER, STATUS_CODE, DIRECTION, SPEED, JUMP, MAZE, POSITION),
    *(FOOD, EATEN_TWICE, VISIT, SCORE, LIVES),
)

UNJUDGED = (
    "Whose maze is used is chosen at random: no message carries the choice.",
    "A priority-0 message is sent until received, and seq restarts only then: nothing acknowledges one.",
    "A priority-1 message waits for the priority-0 message that it names: that happens in the receiver.",
    "Every change in the maze is reported: a missing datagram may have been lost on the way.",
    "Each peer moves only its own ghosts: a ghost's number doesn't say whose it is.",
    "The first GHOST_UPDATEs show each ghost correctly: only the sender knows where they are.",
    "The FOREIGN_PACMAN messages follow the game's events: the spec doesn't say which peer sends them.",
)
