"""Playing one side of a recording to a live program, which may end the game sooner."""

from dissectors.toolkit import Message, Replay


class SppbtpReplay(Replay):
    def ends_game(self, message: Message) -> bool:
        return message.type in ("DONE", "QUIT")
