"""Whether one peer's pacman eats each piece of food only once."""

from __future__ import annotations

from math import inf

from dissectors.pacman import rules
from dissectors.pacman.messages import place
from dissectors.pacman.sequence import PATIENCE
from dissectors.toolkit import Fault, Message

SUSTAINED = 3


class Food:
    """The spec doesn't say when food comes back, so whatever may have brought it back clears the record."""

    def __init__(self) -> None:
        self._eaten: tuple[set[tuple[int, int]], ...] = (set(), set())
        """These are the places that it has emptied in its own maze, and in the other peer's."""
        self._refilled_at = -inf
        self._repeats = 0
        self._first_repeat = ""

    def refill(self, time: float) -> None:
        self._eaten, self._refilled_at = (set(), set()), time

    def travelled(self) -> None:
        self._eaten[True].clear()

    def ate(self, eat: Message, time: float, level: float) -> Fault | None:
        """After `level` meals a new level may have begun unannounced."""
        spot, is_foreign = place(eat), eat.fields["is_foreign"]
        eaten = self._eaten[is_foreign]
        if spot in eaten and len(eaten) >= level:
            self.refill(time)
            return None
        if spot not in eaten:
            # A visitor goes on eating the old food until it hears of the new.
            if not is_foreign or time - self._refilled_at > PATIENCE:
                eaten.add(spot)
            return None
        self._repeats += 1
        self._first_repeat = self._first_repeat or f"{eat.remark()} is eaten twice"
        if self._repeats != SUSTAINED:
            return None
        text = f"{self._first_repeat}, with no new level between, and more after it; is eaten food removed?"
        return Fault(rules.EATEN_TWICE, text, "x")

    def end(self) -> Fault | None:
        if 0 < self._repeats < SUSTAINED:
            return Fault(rules.FOOD, f"{self._first_repeat}, with no new level between", "x")
        return None
