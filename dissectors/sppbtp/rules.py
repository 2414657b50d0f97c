"""What the memo requires, as far as the wire shows it."""

from dataclasses import replace
from math import inf

from dissectors.toolkit import Rule

PLAY = ("BALL", "MISS")
GREETINGS = ("HELO", "NAME")
IN_FLIGHT = 1.0
"""Seconds for which a peer may not have seen what the other sent."""
OPENING = ("HELO", "NAME", "SERV", "ERR")
RALLY = ("SERV", *PLAY, "DONE", "ERR")


def _reactive(rule: Rule, *depends_on: str) -> Rule:
    """The players take turns, so no delay can make one of them send the wrong command."""
    return replace(rule, reactive=True, depends_on=depends_on, slack=inf)


FRAMING = Rule("framing", "error", "Every line is a command with a known four-letter keyword.", "3")
TRUNCATED = Rule("truncated", "error", "A connection doesn't close in the middle of a keyword.", "3")
LINE_END = Rule("line-end", "error", "A command ends in CR LF, not in LF or CR alone.", "3")
UNTERMINATED = Rule("unterminated", "error", "A command has a line end.", "3")
STRAY_NUL = Rule("stray-nul", "error", "No NUL follows a command.", "3")
FIXED_BUFFER = Rule("fixed-buffer", "error", "A command is sent without the rest of its buffer.", "3")
PRINTABLE = Rule("printable", "error", "Keywords and arguments are printable ASCII.", "3")
SPACING = Rule("spacing", "error", "One space stands between words, and none after the last.", "3")
WORD_LENGTH = Rule("word-length", "error", "A word has at most 40 characters.", "3")
LINE_LENGTH = Rule("line-length", "error", "A line has at most 128 characters, with its CR LF.", "3")
ARGUMENTS = Rule("arguments", "error", "A command has its arguments, and numbers are whole.", "8")
RANGE = Rule("range", "error", "ydir is 1 or -1, and char is one character.", "5", about=("BALL",))
IMPLAUSIBLE = Rule(
    "implausible",
    "warning",
    "Counts and sizes are positive, times aren't negative, and each fits in 32 bits.",
    "4, 5",
    about=("HELO", "SERV", "BALL"),
)
NAME_VERSION = Rule("name-version", "error", "NAME gives a version before the name.", "4", about=("NAME",))
VERSION = Rule("version", "warning", "A version is a number, so that two can be compared.", "4", GREETINGS)
VERSION_SPELLING = Rule("version-spelling", "note", "Version 1 is written 1.0.", "4", GREETINGS)
VERSIONS_DIFFER = Rule("versions-differ", "note", "Of two versions, the lower one holds.", "4", ("NAME",))
ROLES = Rule("roles", "error", "The side that listens sends HELO.", "3", about=("HELO",))
RECONNECT = _reactive(Rule("reconnect", "error", "A game stays on one connection.", "3"))
INTRODUCTION = _reactive(
    Rule(
        "introduction",
        "error",
        "A game opens with the host's HELO, the guest's NAME and the host's SERV, once each.",
        "4",
        about=("HELO", "NAME", "SERV"),
    ),
    *OPENING,
)
TURN = _reactive(
    Rule("turn", "error", "Only the player who has the ball sends BALL or MISS.", "5", PLAY), *RALLY
)
NET_POSITION = _reactive(
    Rule("net-position", "warning", "The ball crosses within the net's height.", "5, 7", ("BALL",)),
    "HELO",
    "BALL.net_position",
)
BALL_COUNT = _reactive(
    Rule("ball-count", "error", "Play lasts for as many misses as SERV gave balls.", "6", ()), *RALLY
)
DONE_FOR_MISS = _reactive(
    Rule("done-for-miss", "error", "The last ball ends with MISS, and DONE answers it.", "6", ("DONE",)),
    *RALLY,
)
DONE_MISSING = _reactive(
    Rule("done-missing", "error", "DONE or QUIT answers the last MISS.", "6", ()), *RALLY, "QUIT"
)
DONE_UNACKNOWLEDGED = _reactive(
    Rule("done-unacknowledged", "error", "QUIT answers DONE.", "6", ("DONE",)), "MISS", "DONE", "QUIT"
)
AFTER_END = _reactive(
    Rule(
        "after-end",
        "error",
        f"Only QUIT follows DONE, and nothing follows QUIT, which is given {IN_FLIGHT:g} s to arrive.",
        "6",
        about=("DONE", "QUIT"),
    ),
    "MISS",
    "DONE",
    "QUIT",
    "ERR",
)
QUIT_DELAYED = replace(AFTER_END, depends_on=(), slack=IN_FLIGHT / 2, memory=IN_FLIGHT)
"""The one breach of that rule that a delay can explain is a command that crosses the other's QUIT."""
MISSING_ERR = _reactive(
    Rule(
        "missing-err",
        "warning",
        f"?ERR answers an unknown, malformed or untimely command, which is given {IN_FLIGHT:g} s to arrive.",
        "3",
        about=(),
    )
)

RULES = (
    *(FRAMING, TRUNCATED, LINE_END, UNTERMINATED, STRAY_NUL, FIXED_BUFFER),
    *(PRINTABLE, SPACING, WORD_LENGTH, LINE_LENGTH, ARGUMENTS, RANGE, IMPLAUSIBLE),
    *(NAME_VERSION, VERSION, VERSION_SPELLING, VERSIONS_DIFFER, ROLES, RECONNECT, INTRODUCTION),
    *(TURN, NET_POSITION, BALL_COUNT, DONE_FOR_MISS, DONE_MISSING, DONE_UNACKNOWLEDGED, AFTER_END),
    MISSING_ERR,
)

UNJUDGED = (
    "An inactivity timer lasts at least five minutes: its expiry looks like a player who leaves.",
    "Both programs use the lower version: only version 1 is defined.",
    "Each program scales positions and times to its own court and clock.",
    "A program shows the text of QUIT to its player.",
)
