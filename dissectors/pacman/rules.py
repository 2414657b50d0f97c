"""What the Pacman spec requires, as far as the wire shows it."""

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
    "early-play", "error", "Play begins once all four quadrants have arrived.", "2.0", about=(), reactive=True
)
RATE = Rule(
    "rate",
    "warning",
    "A moving pacman is reported every 20 ms, or once a frame: between 11 and 125 times a second.",
    "Message Timing",
    about=(),
)

RULES = (
    *(FRAMING, TRUNCATED, RANGE, PADDING, PRIORITY, GAME_OVER_CODE, NEEDS_TCP, PREFERS_UDP),
    *(SEQUENCE, SEQUENCE_REFERENCE, STALE_REFERENCE, MAZE_INCOMPLETE, EARLY_PLAY, RATE),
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
