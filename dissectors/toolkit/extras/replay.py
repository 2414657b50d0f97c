"""What `netcord replay` must know of a protocol in order to play a recording to a live program."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dissectors.toolkit.findings import Side
from dissectors.toolkit.formats.message import Message


class Replay:
    """Our side of one recorded session. As it stands, it sends every message as recorded, after the
    other side's messages that came before it, routine ones aside. Override what must differ."""

    def __init__(self, side: Side, ours: Sequence[Message], theirs: Sequence[Message]) -> None:
        """`ours` and `theirs` are all that each side said in the recording."""
        self.side = side

    def is_cue(self, message: Message, earlier: int) -> bool:
        """Whether we wait for this message of the other side, which follows `earlier` of its type on its
        connection. It is asked of recorded and of live messages, and any live cue answers any wait."""
        return not message.is_routine()

    def waits(self, message: Message) -> bool:
        """Whether this message of ours waits for the cues before it."""
        return True

    def skips(self, message: Message) -> bool:
        """Whether a message, of either side, is neither sent nor compared."""
        return False

    def outgoing(self, message: Message, clock: Callable[[float], float]) -> Sequence[Message]:
        """What to send for a recorded message. `clock` turns a time in the recording into today's."""
        return [message]

    def greeting(self, type: str, recorded: dict[str, Any]) -> dict[str, Any]:
        """The fields of our part of a carrier's handshake, where our side is played many times over."""
        return recorded

    def greeted(self, type: str, live: Mapping[str, Any], recorded: Mapping[str, Any]) -> None:
        """The live side did its part of a carrier's handshake, such as ENet's CONNECT, with these fields."""

    def heard(self, live: Message, recorded: Message | None) -> Sequence[Message]:
        """The live side sent a message. `recorded` is the one of the same type and rank on that
        connection, if there is one. Returns what to answer at once, beyond the recording."""
        return []

    def incoming(self, live: Message) -> Message:
        """A live message in the recording's terms, to be compared with it."""
        return live

    def ends_game(self, message: Message) -> bool:
        """Whether the game is over with this live message, so that hanging up after it is no departure."""
        return False
