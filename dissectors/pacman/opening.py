"""All four quadrants of the maze come before play.

A datagram can overtake the maze, and a hole in the capture is known only later. So play that seems early
is judged when the maze is complete, or when it is clear that it never will be.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from dissectors.pacman import rules
from dissectors.pacman.sequence import GRACE, PATIENCE
from dissectors.toolkit import Fault

QUADRANTS = frozenset(range(4))
Verdicts = list[tuple[str, Fault]]
"""Faults, each with the name of the peer that made it."""


@dataclass
class Start:
    quadrants: set[int] = field(default_factory=set)
    """The quadrants that this peer has sent."""
    is_heard: bool = False
    is_settled: bool = False
    early: tuple[str, float, str] | None = None
    """The type and time of its first move, and the quadrants that were missing then."""


class Opening:
    def __init__(self, names: tuple[str, str]) -> None:
        self.starts = {name: Start() for name in names}
        self._other = dict(zip(names, reversed(names), strict=True))

    def abandon(self) -> None:
        for start in self.starts.values():
            start.is_settled, start.early = True, None

    def laid(self, name: str, quadrant: int, time: float) -> Verdicts:
        start, other = self.starts[name], self.starts[self._other[name]]
        start.quadrants.add(quadrant)
        if start.quadrants != QUADRANTS:
            return []
        if start.early and time - start.early[1] <= GRACE:
            start.early = None
        players = [name] if other.quadrants else [name, self._other[name]]
        return list(self._blame(*players))

    def played(self, name: str, type: str, time: float, *, is_in_order: bool) -> Verdicts:
        """A peer that isn't settled made a move. `is_in_order` if it came the same way as its INITs."""
        start = self.starts[name]
        missing = QUADRANTS - (start.quadrants or self.starts[self._other[name]].quadrants)
        if not (missing or start.early):
            start.is_settled = True
            return []
        start.early = start.early or (type, time, ", ".join(map(str, sorted(missing))))
        if is_in_order and start.quadrants:
            verdicts = list(self._blame(name))
            self.abandon()
            return verdicts
        return self.give_up() if time - start.early[1] > PATIENCE else []

    def give_up(self) -> Verdicts:
        """No more of the maze will come. Who follows its sender into the game isn't blamed as well."""
        senders = [name for name, start in self.starts.items() if start.early and start.quadrants]
        # With one direction missing from the capture, the maze may have gone the other way.
        answered = [name for name in self.starts if self.starts[self._other[name]].is_heard]
        verdicts = list(self._blame(*senders or answered))
        self.abandon()
        return verdicts

    def _blame(self, *names: str) -> Iterator[tuple[str, Fault]]:
        for name in names:
            start = self.starts[name]
            if start.early:
                type, _, missing = start.early
                quadrants = f"quadrant{'s' * (len(missing) > 1)} {missing}"
                if start.quadrants:
                    fault = Fault(rules.MAZE_INCOMPLETE, f"{type} came before {quadrants} of its maze")
                else:
                    fault = Fault(rules.EARLY_PLAY, f"{type} came before {quadrants} had arrived")
                start.is_settled, start.early = True, None
                yield name, fault
