"""Which dialect one program speaks, judged by its first writes on both transports together.

A message is so short that it often makes sense in several dialects. So every dialect reads the same writes
and keeps a running score. The leader is used at once, and is final only when its lead is clear.
"""

from __future__ import annotations

from math import ceil

from dissectors.pacman.detection import FOLLOWS_BITS, LONGEST_MESSAGE, SEQUENCE_BITS, follows
from dissectors.pacman.dialects import DIALECTS, SPEC
from dissectors.pacman.messages import Fleeting
from dissectors.pacman.rules import PADDED
from dissectors.pacman.sequence import following
from dissectors.toolkit import RANGE, Dialect, Message, Reader

TRIAL_BYTES = 48
"""Only this much of each write is tried."""
MOST_WRITES, MOST_DOUBTS = 512, 32
"""The choice is final, however close, after this many different writes, or this many since a misfit."""
ENOUGH = 8
"""The spec is final once this many different messages with padding have suited it, and none hasn't."""
MARGIN, CLEAR_LEAD = 10.0, 48.0
"""A dialect replaces the spec with the first of these leads, in bits, and is final with the second."""
EXACT_FIT, MISFIT = 4.0, 6.0
"""These bits are won by a write that ends with a message, and lost by each thing that is out of place."""


class Candidate:
    """One dialect's reading of the writes so far."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self.score = 0.0
        self.writes = self.misfits = 0
        self.habits: set[frozenset[str]] = set()
        """Each kind of oddity is a misfit only once, since a program repeats its own mistakes."""
        self.suited: set[bytes] = set()
        self.is_straddled = False
        """Whether a message has ever spanned two writes."""
        self._rest = b""
        """The stream has ended so far with this start of a message."""
        self._seq: int | None = None
        self._latest: dict[tuple[str, int | None], Message] = {}

    def read(self, reader: Reader, write: bytes) -> None:
        link = reader.peer.link
        data = self._rest + write if link.is_stream else write
        trial = reader.trial(data, self.dialect, limit=TRIAL_BYTES)
        messages = list(trial)
        self.writes += 1
        if link.is_stream:
            self.is_straddled |= bool(self._rest)
            self._rest = data[trial.end :] if trial.stop == "incomplete" else b""
            self._seq = self._seq or (0 if link.from_start else None)
        for message in messages:
            self._weigh(message, link.is_stream)
        if trial.stop == "end":
            self.score += EXACT_FIT
        elif trial.stop == "unknown" or (trial.stop == "incomplete" and not link.is_stream):
            self.habits.add(frozenset({"framing"}))
            self._count_misfits(ceil((min(len(data), TRIAL_BYTES) - trial.end) / LONGEST_MESSAGE))

    def _weigh(self, message: Message, is_stream: bool) -> None:
        oddities = {fault.rule.name for fault in message.faults if fault.rule.level == "error"}
        seq, last = message.fields.get("seq"), self._seq
        is_in_turn = seq in ((1, last or 1, following(last or 0)) if is_stream else (0, last))
        if isinstance(message, Fleeting) == is_stream:
            oddities.add("transport")
        elif is_stream and seq is not None:
            self._seq = seq
            if not is_in_turn and last is not None:
                oddities.add("sequence")
        if not oddities:
            if message.type in PADDED:
                self.suited.add(message.raw)
            self.score += message.codec.evidence + SEQUENCE_BITS * (is_in_turn and seq is not None)
        elif oddities not in self.habits:
            self.habits.add(frozenset(oddities))
            self._count_misfits(1)
        subject = (message.type, message.fields.get("ghost"))
        before, self._latest[subject] = self._latest.get(subject), message
        self.score += FOLLOWS_BITS * (before is not None and follows(message, before))

    def _count_misfits(self, count: int) -> None:
        self.misfits += count
        self.score -= MISFIT * count


class DialectChoice:
    def __init__(self, fixed: Dialect | None) -> None:
        self.dialect = fixed or SPEC
        self.is_final = fixed is not None
        self.is_doubtful = False
        """Whether what looks like a fault now may turn out to be a misreading."""
        self._writes: list[tuple[Reader, bytes]] = []
        self._doubts = 0
        self._candidates = [Candidate(dialect) for dialect in DIALECTS]

    def consider(self, reader: Reader, data: bytes) -> None:
        write = reader, data[: 2 * TRIAL_BYTES]
        if not reader.peer.link.is_stream and write in self._writes:
            return
        self._writes.append(write)
        spec, *rivals = self._candidates
        spec.read(*write)
        if spec.misfits:
            self._doubts += 1
            self._compare(spec, rivals)
        is_borne_out = not spec.misfits and len(spec.suited) >= ENOUGH
        if is_borne_out or self._doubts >= MOST_DOUBTS or len(self._writes) >= MOST_WRITES:
            self.finish()

    def finish(self) -> None:
        self.is_final, self.is_doubtful = True, False
        self._writes, self._candidates = [], []

    def _compare(self, spec: Candidate, rivals: list[Candidate]) -> None:
        for rival in rivals:
            for write in self._writes[rival.writes :]:
                rival.read(*write)
        leaders = [one for one in rivals if one.score >= max(spec.score, 0) + MARGIN]
        # One odd message is not enough to give up the spec, unless it is better read as two writes' messages.
        is_ample = spec.misfits > 1 or spec.is_straddled
        fitter = [one for one in leaders if is_ample and one.misfits < spec.misfits]
        best = max(fitter, key=lambda one: one.score, default=spec)
        self.dialect = best.dialect
        is_garbled = spec.habits != {frozenset({RANGE.name})}
        is_contested = bool(leaders) or any(not one.misfits for one in rivals)
        self.is_doubtful |= best is not spec or (is_garbled and is_contested)
        if all(best.score - one.score >= CLEAR_LEAD for one in self._candidates if one is not best):
            self.finish()
