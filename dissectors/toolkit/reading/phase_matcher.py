"""Telling which message some bytes are, where that depends on the connection's phase."""

from __future__ import annotations

from collections.abc import Callable

from dissectors.toolkit.common_rules import PHASE
from dissectors.toolkit.fields.base import Incomplete
from dissectors.toolkit.findings import Fault, Side
from dissectors.toolkit.formats.matcher import Matcher
from dissectors.toolkit.formats.message import Codec, Message
from dissectors.toolkit.peers import State


class PhaseMatcher:
    """Stands in for a Matcher. `of_phase` gives the matcher of one phase, and that of all for None."""

    def __init__(
        self, of_phase: Callable[[str | None], Matcher], state: State, side: Side, *, partial: bool
    ) -> None:
        self._of_phase = of_phase
        self._state = state
        self._side = side
        self._partial = partial

    @property
    def codecs(self) -> list[Codec]:
        return self._of_phase(self._state.phases[self._side]).codecs

    def read(self, data: bytes, start: int, end: int, bounded: bool = False) -> Message | None:
        phase, is_certain = self._state.phases[self._side], not self._state.doubt
        message = waiting = None
        try:
            message = self._of_phase(phase).read(data, start, end, bounded)
        except Incomplete as incomplete:
            if not bounded:
                raise
            waiting = incomplete
        fits = message is not None and not (bounded and start + len(message.raw) < end)
        if message and fits and (is_certain or not message.faults):
            return message
        # A partial declaration can't tell a message that is out of phase from one that it lacks.
        if not (is_certain and self._partial) and (other := self._any_phase(data, start, end, bounded)):
            if is_certain:
                own = " or ".join(other.declaration.phases)
                other.faults = [Fault(PHASE, f"{other.type} in the phase {phase}; expected it in {own}")]
            return other
        if waiting:
            raise waiting
        return None if fits and self._partial else message

    def _any_phase(self, data: bytes, start: int, end: int, bounded: bool) -> Message | None:
        """A faultless message, whatever its phase."""
        try:
            message = self._of_phase(None).read(data, start, end, bounded)
        except Incomplete:
            if bounded:
                return None
            raise
        if message is None or message.faults or (bounded and start + len(message.raw) < end):
            return None
        return message

    def frame_end(self, data: bytes, start: int, end: int) -> int | None:
        current = self._of_phase(self._state.phases[self._side])
        return (current if current.codecs else self._of_phase(None)).frame_end(data, start, end)
