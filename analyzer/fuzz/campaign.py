"""One run of `fuzz`: play case after case, and confirm, shrink and group what fails."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import inf

from analyzer.fuzz.cases import Cases
from analyzer.fuzz.changes import JoinWrites
from analyzer.fuzz.failures import Failure
from analyzer.fuzz.script import Case, ScriptLine
from analyzer.fuzz.shrinking import Shrinker
from analyzer.fuzz.target import CaseOutcome, Symptom, Target, Unreachable
from analyzer.net.wires import now

HISTORY = 64
"""How many of the latest cases are played again, when none of them fails by itself."""
SHRINK_SECONDS = 30.0
OVERTIME = 5.0
"""A failure that comes at the end of the run may be shrunk for this long after it."""
HASTE = 5
"""While a hang is shrunk, the wait for it is shorter by this factor."""


class _OutOfTime(Exception):
    pass


class Campaign:
    def __init__(
        self,
        target: Target,
        cases: Cases,
        on_failure: Callable[[Failure], None],
        on_progress: Callable[[], None],
    ) -> None:
        self.failures: list[Failure] = []
        self.played = 0
        self.activity = "playing"
        self.unexplained_silences = 0
        self._target, self._cases = target, cases
        self._on_failure, self._on_progress = on_failure, on_progress
        self._history: deque[Case] = deque(maxlen=HISTORY)
        self._until = inf

    def run(self, seconds: float, most: int | None) -> None:
        target, self._until = self._target, now() + seconds
        for case in self._cases:
            if now() >= self._until or self.played == most:
                break
            if not case:
                continue
            self.played += 1
            self._history.append(case)
            outcome = target.attempt(case)
            if outcome.symptom is None:
                self._cases.learn(case, outcome.result)
            self._take(outcome)
            if not self.played % 64 or target.is_one_shot:
                self._on_progress()
                if target.program:
                    target.program.trim_output()
        if self._history:
            self._take(target.last_look())

    def _take(self, outcome: CaseOutcome) -> None:
        if outcome.symptom is None:
            return
        # A crash or a hang may show only in a later case than the one that caused it.
        is_prompt = outcome.symptom.kind == "rule" or self._target.is_one_shot
        suspects = list(reversed(self._history))[: 1 if is_prompt else self._target.suspects]
        failure = Failure(outcome.symptom, suspects[0], outcome, doubt="flaky")
        result, previous = outcome.result, self._target.previous
        was_gone = result.refusal or (
            result.cut_at is not None and result.was_sure and not result.is_unclosed
        )
        if was_gone and suspects[1:] and previous:
            suspects[:2] = suspects[1], suspects[0]
            failure = Failure(outcome.symptom, suspects[0], outcome._replace(result=previous), "flaky")
        if known := self._known(failure, suspects):
            known.count += 1
            if len(places := known.culprit[1]) == 1:
                self._cases.spend(
                    tuple(line for case in suspects[:2] for line in case if line.places == places)
                )
        else:
            self._look_into(failure, suspects)
        self._history.clear()

    def _known(self, failure: Failure, suspects: list[Case]) -> Failure | None:
        """A failure that this one plainly repeats, so that it needn't be shrunk to tell."""
        for known in self.failures:
            if known.symptom == failure.symptom and not known.doubt:
                if failure.symptom.place or failure.symptom.kind == "rule":
                    return known
                places = known.culprit[1]
                if places and any(places <= replace(failure, case=case).culprit[1] for case in suspects[:2]):
                    return known
        return None

    def _look_into(self, failure: Failure, suspects: list[Case]) -> None:
        try:
            self.activity = "confirming a failure"
            self._on_progress()
            if self._confirm(failure, suspects):
                self.activity = "shrinking a failure"
                self._cases.spend(failure.case if len(failure.culprit[1]) == 1 else ())
                self._shrink(failure)
        except (KeyboardInterrupt, Unreachable):
            failure.doubt = failure.doubt and "unconfirmed"
            raise
        finally:
            self.activity = "playing"
            self._add(failure)

    def _confirm(self, failure: Failure, suspects: list[Case]) -> bool:
        for case in self._ways_to_repeat(failure.symptom, suspects):
            outcome = self._target.attempt(case, is_careful=True, restarts=True)
            if outcome.symptom and (outcome.symptom.kind == "rule") == (failure.symptom.kind == "rule"):
                failure.symptom, failure.case, failure.outcome, failure.doubt = (
                    outcome.symptom,
                    case,
                    outcome,
                    "",
                )
                return True
            if now() > self._until + OVERTIME:
                break
        return False

    def _ways_to_repeat(self, symptom: Symptom, suspects: list[Case]) -> Iterator[Case]:
        yield from suspects
        if symptom.kind != "hang":
            yield from suspects[:2]
        # At full speed, a program may have read several writes as one.
        for case in suspects[:2]:
            is_tcp = all(line.track.profile.socket == "tcp" for line in case)
            if is_tcp and (joined := _joined(case)) != case:
                yield joined
        if symptom.kind in ("signal", "exit", "gone") and not self._target.is_one_shot:
            for count in sorted({min(count, len(self._history)) for count in (4, 16, HISTORY)} - {1}):
                yield _in_a_row(list(self._history)[-count:])

    def _shrink(self, failure: Failure) -> None:
        """A program that has survived one attempt serves for the next, unless that proves misleading."""
        target, whole = self._target, (failure.case, failure.outcome)
        until = min(now() + SHRINK_SECONDS, self._until + OVERTIME)
        haste = HASTE if failure.symptom.kind == "hang" else 1

        def fails(case: Case, *, restarts: bool, haste: float = haste, lingers: bool = True) -> bool:
            self._on_progress()
            outcome = target.attempt(case, is_careful=True, restarts=restarts, lingers=lingers, haste=haste)
            if outcome.symptom == failure.symptom:
                failure.case, failure.outcome = case, outcome
            return outcome.symptom == failure.symptom

        def fails_in_time(case: Case, *, restarts: bool) -> bool:
            if now() > until:
                raise _OutOfTime
            return fails(case, restarts=restarts)

        is_cumulative = len({line.conn for line in failure.case}) > len(target.script.tracks)
        for restarts in (True,) if is_cumulative else (False, True):
            with contextlib.suppress(_OutOfTime):
                shrinker = Shrinker(failure.case, partial(fails_in_time, restarts=restarts))
                shrinker.run()
                failure.case = shrinker.case
            is_known = any(not known.doubt and known.is_like(failure) for known in self.failures)
            if is_known:
                return
            for lingers in (False, True, True):
                if fails(failure.case, restarts=True, haste=1, lingers=lingers):
                    failure.needs_close = lingers
                    return
            failure.case, failure.outcome = whole

    def _add(self, failure: Failure) -> None:
        if len(failure.culprit[1]) <= 1:
            self._cases.spend(failure.case)
        is_silence = failure.symptom.kind == "hang" and failure.case[0].track.profile.socket == "udp"
        if known := next((one for one in self.failures if one.is_like(failure)), None):
            known.count += 1
        elif failure.doubt == "flaky" and (
            is_silence or (failure.symptom.kind == "rule" and not failure.outcome.result.has_faults)
        ):
            # A server on UDP may only have run out of seats, and a referee may be misled by our haste.
            self.unexplained_silences += is_silence
        else:
            self.failures.append(failure)
            self._on_failure(failure)


def _joined(case: Case) -> Case:
    """The case, with each message that may draw no reply joined to the next in one write."""
    first = next((at for at, line in enumerate(case) if line.changes or not line.is_own), len(case))
    return tuple(
        line._replace(changes=(*line.changes, JoinWrites()))
        if line.action == "send" and (at >= first or not line.replies)
        else line
        for at, line in enumerate(case)
    )


def _in_a_row(cases: list[Case]) -> Case:
    """One case that plays them all, each on connections of its own."""
    lines, first = [], 0
    for case in cases:
        own = [
            line._replace(
                conn=first + line.conn,
                replies=tuple((first + conn, type) for conn, type in line.replies),
                is_own=False,
            )
            for line in case
        ]
        lines += [
            *own,
            *(
                ScriptLine("close", conn, track)
                for conn, track in {one.conn: one.track for one in own}.items()
            ),
        ]
        first = max(line.conn for line in own) + 1
    return tuple(lines)
