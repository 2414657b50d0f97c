"""What the spec requires, as far as the wire shows it. Its sections have titles, and no numbers."""

from dataclasses import replace
from math import inf

from dissectors.toolkit import Rule

HELLO = ("HELLO",)
STARTS = ("REMOTE_GAME_START", "LOCAL_GAME_START")
POSITIONS = ("POSITION_UPDATE", "POINT_SCORED")
INPUTS = ("REMOTE_INPUT", "LOCAL_INPUT")
ENDS = ("GAME_COMPLETED", "GAME_ABORTED")

_INTRODUCTION = "Introduction"
_MESSAGES = "Messages"
_HELLO = "Initial connection"
_STEPS = "Chronological steps"
_VALUES = "Numerical protocol values"

FRAMING = Rule(
    "framing", "error", "Each WebSocket message is one of its sender's CBOR messages.", _INTRODUCTION
)
TRUNCATED = Rule("truncated", "error", "The CBOR is whole when its WebSocket message ends.", _INTRODUCTION)
TRAILING_BYTES = Rule("trailing-bytes", "error", "Nothing follows the array or map.", _INTRODUCTION)
FRAME_TYPE = Rule("frame-type", "error", "CBOR travels in binary WebSocket frames.", _INTRODUCTION)
DUPLICATE_KEY = Rule("duplicate-key", "error", "No key appears twice in a map.", _INTRODUCTION)
MISSING_FIELD = Rule("missing-field", "error", "A message has all its fields.", _MESSAGES)
EXTRA_FIELD = Rule("extra-field", "error", "A message has no further keys or items.", _MESSAGES)
TYPE = Rule("type", "error", "Each value is of its field's type: true and 1.0 are no integers.", _MESSAGES)
RANGE = Rule("range", "error", "Codes are among those listed, and positions lie within the court.", _MESSAGES)
SHAPE = Rule("shape", "note", "Messages are maps. The spec allows that as well as arrays.", _MESSAGES)
FLOAT_WIDTH = Rule(
    "float-width", "note", "Floats are in 16 or 32 bits where those suffice.", "Game", POSITIONS
)
WHOLE_NUMBER = Rule(
    "whole-number", "warning", "A position of 0 or 1 is still written as a float.", "Game", POSITIONS
)

VERSION = Rule("version", "error", "The version is 3.", _HELLO, HELLO)
PARAMETERS = Rule("parameters", "error", "The parameters are an empty structure, in CBOR.", _HELLO, HELLO)
NO_PARAMETERS = Rule(
    "no-parameters", "note", "HELLO leaves out the parameters, which the prose calls optional.", _HELLO, HELLO
)
PHASE = Rule(
    "phase",
    "error",
    "One HELLO comes first, then a game's start, play and one end. Inputs get 2 s to stop after it.",
    _STEPS,
    reactive=True,
    depends_on=("HELLO", *STARTS, "GAME_START_STATUS.status", *ENDS),
    slack=inf,
)
END_DELAYED = replace(PHASE, depends_on=(), slack=1.0, memory=2.0)
"""The one breach of that rule that a delay can explain is an input that crosses the game's end."""
MODE = Rule(
    "mode",
    "error",
    "Starts, inputs and aborts are those of the mode that HELLO asked for.",
    "Game start, Game",
    (*STARTS, *INPUTS, "GAME_ABORTED"),
    reactive=True,
    depends_on=("HELLO.game_mode", *STARTS),
    slack=inf,
)
START_STATUS = Rule(
    "start-status",
    "error",
    "GAME_START_STATUS ends a remote game's grace period, whether in play or back in the queue.",
    "The grace period",
    ("REMOTE_GAME_START",),
)
STARTING_TIME = Rule("starting-time", "warning", "starting_time counts milliseconds.", "Game start", STARTS)
CLOCK = Rule(
    "clock",
    "note",
    "Play begins within 2 s of starting_time, if the capture's clock is right.",
    "Game start",
    STARTS,
)
EARLY_INPUT = Rule(
    "early-input",
    "warning",
    "Inputs wait for play to begin, give or take 1 s.",
    "Game",
    INPUTS,
    reactive=True,
    depends_on=(*(f"{start}.starting_time" for start in STARTS), "GAME_START_STATUS.status"),
    slack=inf,
)
WINNER = Rule("winner", "error", "The winner is the side with the most points.", "Game", about=())
POINT_SIDE = Rule(
    "point-side",
    "warning",
    "A point doesn't go to the side at whose end the ball went out.",
    "Game",
    ("POINT_SCORED", "GAME_COMPLETED"),
)
STAYS_OPEN = Rule("stays-open", "error", "The server closes within 5 s of the game's end.", _STEPS, ENDS)
UNFINISHED = Rule(
    "unfinished",
    "warning",
    "The server tells a lawful client how its game ended before it closes.",
    "Disconnections",
    about=(),
    reactive=True,
    depends_on=("HELLO", *INPUTS),
    slack=inf,
)
VIOLATION_IGNORED = Rule(
    "violation-ignored",
    "warning",
    "The server closes on a client that breaks the protocol, once that has had 2 s to arrive.",
    "Disconnections",
    about=(),
    reactive=True,
    depends_on=tuple(f"{type}.*" for type in (*HELLO, *INPUTS)),
    slack=1.0,
)

INPUT_RATE = Rule(
    "input-rate",
    "error",
    "At most 20 inputs come in a second. 10 may be early, and up to 100 may bunch up in a silence.",
    _VALUES,
    INPUTS,
)
INPUT_SPACING = Rule(
    "input-spacing",
    "note",
    "Inputs are 50 ms apart, or the server may drop them. Noted if 5 in 20 are under 40 ms.",
    _VALUES,
    INPUTS,
)
INPUT_REPEATED = Rule("input-repeated", "warning", "An input is sent only when it changes.", _VALUES, INPUTS)
TICK_RATE = Rule(
    "tick-rate",
    "warning",
    "100 updates come in a second, within 20%, judged on the least delayed ones of three half seconds.",
    _VALUES,
    about=(),
)
BALL_SPEED = Rule(
    "ball-speed",
    "error",
    "The ball covers 1.15 a second, within 10% over 15 updates, and doesn't jump.",
    "Element speeds",
    about=(),
)
PAD_SPEED = Rule(
    "pad-speed",
    "error",
    "A moving pad covers 1.5 a second, within 10% over 15 updates, and doesn't jump.",
    "Element speeds",
    about=(),
)
PAD_INPUT = Rule(
    "pad-input",
    "warning",
    "A pad does what its player asked, once that has stood for 1 s.",
    "Game",
    about=(),
    reactive=True,
    depends_on=tuple(f"{type}.*" for type in INPUTS),
)
BALL_PATH = Rule("ball-path", "warning", "The ball turns back only near a pad.", "Angles", about=())
SERVE_ANGLE = Rule("serve-angle", "error", "A serve is within 30° of level, plus 2°.", "Angles", about=())
BOUNCE_ANGLE = Rule(
    "bounce-angle", "error", "The ball leaves a pad within 60° of level, plus 2°.", "Angles", ()
)

RULES = tuple(rule for rule in list(globals().values()) if isinstance(rule, Rule))

UNJUDGED = (
    "The sizes of the ball and the pads: no message carries them, and the spec doesn't say where pads stand.",
    "Whether an angle's amplitude spans both sides of level or one: only the wider reading is enforced.",
    "How many points win a game: the spec gives no number.",
    "That `id` is the user's name, and that each input follows a key press.",
    "That play begins exactly at `starting_time`: the server's clock may differ from the capture's.",
    "What happens to the opponent of a player who leaves, and that both are told the same: each connection "
    "is judged by itself.",
    "That leaving costs the game during play and nothing before it: only the server's records show that.",
    "Whether a server queues or drops a hasty input, or closes on another version: it may choose.",
)
