"""One peer's score, lives and status, and whether they change as a game's do."""

from __future__ import annotations

from dissectors.pacman import rules
from dissectors.toolkit import Fault

TOP_SCORE = 0xFFFF
SWAPS = 3
"""This many changes in a row that make sense only when byte-swapped are an error."""
UNREWARDED = 8
"""A score has stuck once it fails to rise after this many EATs in a row."""
SETTLING = 3
"""A score from before a restart may still arrive during this many EATs."""


def _swapped(score: int) -> int:
    return int.from_bytes(score.to_bytes(2, "big"), "little")


class Standing:
    def __init__(self) -> None:
        self.score: int | None = None
        self.lives: int | None = None
        self.status = ""
        self.shares_code = False
        """Whether the peer seems to give STATUS_UPDATE the type of LIVES_UPDATE, as the spec prints it."""
        self._swaps = self._best = self._unrewarded = self._settling = self._gains = 0
        self._has_eaten = False
        self._has_lives_changed = False

    def describe(self) -> str:
        score = _swapped(self.score) if self.score and self._swaps >= SWAPS else self.score
        facts = {"score": score, "lives": None if self.shares_code else self.lives}
        words = [f"{name} {value}" for name, value in facts.items() if value is not None]
        return ", ".join(words + ["game over"] * (self.status == "game_over"))

    def restart(self) -> None:
        """The score may start again, or be cut."""
        self._settling = SETTLING

    def ate(self) -> None:
        self._has_eaten = True
        self._settling = max(self._settling - 1, 0)

    def scored(self, score: int) -> Fault | None:
        old, self.score = self.score or 0, score
        has_eaten, self._has_eaten = self._has_eaten, False
        if self._swaps >= SWAPS:
            return None
        if score != old:
            is_swapped = 0 < 4 * (_swapped(score) - _swapped(old)) < abs(score - old)
            self._swaps = self._swaps + 1 if is_swapped else 0
            if self._swaps == SWAPS:
                text = f"score goes from {old} to {score}, which is {_swapped(old)} to {_swapped(score)}"
                return Fault(
                    rules.BYTE_ORDER, f"the score looks byte-swapped (little-endian): {text}", "score"
                )
        if self._settling or score > self._best or score == TOP_SCORE:
            self._best, self._unrewarded = score, 0
        elif has_eaten:
            self._unrewarded += 1
            if self._unrewarded == UNREWARDED:
                text = f"score is {score}, and hasn't passed {self._best} in {UNREWARDED} EATs"
                return Fault(rules.SCORE, f"{text}; expected the total so far, in 16 bits", "score")
        return None

    def lived(self, lives: int, *, is_whole: bool) -> Fault | None:
        """`is_whole` says that the capture has every STATUS_UPDATE that the peer has sent."""
        old, self.lives = self.lives, lives
        if old is None or old == lives or self.shares_code:
            return None
        has_changed, self._has_lives_changed = self._has_lives_changed, True
        if not self.status:
            # A peer with no statuses starts again after its last life, but not from its first message.
            is_restart = old == 0 and has_changed
            if lives == old - 1 or is_restart or not is_whole:
                return None
            self.shares_code = True
            text = f"lives go from {old} to {lives}, and no STATUS_UPDATE has type 11: some of these are "
            return Fault(rules.STATUS_CODE, f"{text}probably statuses, with the spec's type 10", "lives")
        self._gains = self._gains + 1 if lives == old + 1 else 0
        if self._gains < 2:
            return None
        return Fault(rules.LIVES, f"lives rise twice in a row, to {lives}; expected the lives left", "lives")
