"""The steps of a connection, as a table.

The client's messages move it out of `greeting`, and the server's do the rest. After a message that is out of
phase, the next one says where the game stands, so that one fault gives one finding.
"""

from typing import Literal

from dissectors.wspong.messages import LOCAL, REMOTE
from dissectors.wspong.rules import ENDS, INPUTS, POSITIONS, STARTS

Phase = Literal["greeting", "waiting", "grace", "playing", "over"]

ALLOWED: dict[Phase, tuple[str, ...]] = {
    "greeting": ("HELLO",),
    "waiting": STARTS,
    # Play without a status has a rule of its own, and so have inputs, which may cross with the start.
    "grace": ("GAME_START_STATUS", "REMOTE_GAME_START", *POSITIONS, "GAME_ABORTED", *INPUTS),
    "playing": (*POSITIONS, *ENDS, *INPUTS),
    "over": (),
}
LEADS_TO: dict[str, Phase] = {
    "REMOTE_GAME_START": "grace",
    "LOCAL_GAME_START": "grace",
    "POSITION_UPDATE": "playing",
    "POINT_SCORED": "playing",
    "GAME_COMPLETED": "over",
    "GAME_ABORTED": "over",
}
STATUS_LEADS_TO: dict[object, Phase] = {0: "playing", 1: "waiting"}
ONLY_IN_MODE = {
    "REMOTE_GAME_START": REMOTE,
    "REMOTE_INPUT": REMOTE,
    "GAME_ABORTED": REMOTE,
    "LOCAL_GAME_START": LOCAL,
    "LOCAL_INPUT": LOCAL,
}
WHEN: dict[Phase, str] = {
    "greeting": "before HELLO; expected HELLO first",
    "waiting": "before a game's start; expected REMOTE_GAME_START or LOCAL_GAME_START first",
    "grace": "before play has begun; expected GAME_START_STATUS or POSITION_UPDATE",
    "playing": "during play; expected an update, a point or the game's end",
    "over": "after the game's end; expected the connection to close",
}


def is_expected(type: str, phase: Phase | None, mode: int | None) -> bool:
    """Whether the phase is known, and calls for this type of message."""
    return phase is not None and type in ALLOWED[phase] and mode in (None, ONLY_IN_MODE.get(type, mode))
