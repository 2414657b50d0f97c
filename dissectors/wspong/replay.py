"""Playing one side of a recording to a live program, whose game will go its own way."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from dissectors.toolkit import Message, Replay
from dissectors.wspong.messages import PLAUSIBLE_TIMES, sound_fields
from dissectors.wspong.rules import ENDS, STARTS


class WspongReplay(Replay):
    def is_cue(self, message: Message, earlier: int) -> bool:
        """A server waits for HELLO and a client for play to begin. After that, neither waits."""
        return message.type in ("HELLO", "POSITION_UPDATE") and not earlier

    def ends_game(self, message: Message) -> bool:
        return message.type in ENDS

    def outgoing(self, message: Message, clock: Callable[[float], float]) -> Sequence[Message]:
        start = sound_fields(message).get("starting_time", 0)
        if message.type in STARTS and start in PLAUSIBLE_TIMES:
            return [message.replace(starting_time=max(0, round(1000 * clock(start / 1000))))]
        return [message]
