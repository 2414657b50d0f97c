"""Playing a recording to a live peer, which eats what it likes and answers nothing."""

from __future__ import annotations

from dissectors.pacman.messages import Init
from dissectors.toolkit import Message, Replay


class PacmanReplay(Replay):
    def is_cue(self, message: Message, earlier: int) -> bool:
        """Play begins once the other side's maze is arriving. From then on each runs its own game."""
        return isinstance(message, Init) and earlier == 0

    def waits(self, message: Message) -> bool:
        return not isinstance(message, Init)
