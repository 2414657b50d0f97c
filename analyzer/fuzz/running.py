"""What `fuzz` says and writes while it runs."""

from __future__ import annotations

import contextlib
import shlex
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import NamedTuple

from analyzer.fuzz.campaign import Campaign
from analyzer.fuzz.cases import Cases
from analyzer.fuzz.failures import Failure, details, file_for, junit_xml, last_words, save, sentence
from analyzer.fuzz.target import Target, Unreachable
from analyzer.net.wires import now
from analyzer.output.console import Progress, print_lines, say, warn
from analyzer.output.files import output_file
from analyzer.output.style import counted

LOGGED_EVERY = 10.0
"""Seconds between the lines of progress, where there is no terminal to keep one line up to date."""


class FuzzPlan(NamedTuple):
    seed: int
    duration: float
    cases: int | None
    folder: Path | None
    junit: str | None
    replay_flags: str


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[None]:
    """SIGTERM and a lost terminal act as Ctrl-C does."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    heeded = [one for one in numbers if one == signal.SIGINT or signal.getsignal(one) != signal.SIG_IGN]
    previous = {number: signal.signal(number, signal.default_int_handler) for number in heeded}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def fuzz(target: Target, plan: FuzzPlan) -> int:
    """Returns the exit status."""
    script = target.script
    say(f"fuzzing the {target.role} of {script.recording.name}, with --seed {plan.seed}")
    lines = target.rehearse(warn)
    varied = counted(sum(line.action == "send" for line in lines), "message")
    say(f"the recording plays unchanged; varying {varied}")
    if target.is_one_shot:
        say(f"the {target.role} plays one game at a time, so it is started anew for each case")
    cases, progress, told = (
        Cases(script, lines, Random(plan.seed)),
        Progress(),
        list[tuple[Failure, list[str]]](),
    )
    start = logged = now()

    def standing() -> str:
        seconds = now() - start
        return (
            f"{counted(campaign.played, 'case')} in {seconds:.{int(seconds < 10)}f} s "
            f"({campaign.played / max(seconds, 1e-3):,.0f} a second), "
            f"{counted(cases.kinds_of_reply, 'kind')} of reply: "
            f"{counted(len(campaign.failures), 'failure') if campaign.failures else 'no failure'}"
        )

    def on_progress() -> None:
        nonlocal logged
        if sys.stderr.isatty():
            progress.show(lambda: standing() + f"; {campaign.activity}" * (campaign.activity != "playing"))
        elif now() >= logged + LOGGED_EVERY:
            logged = now()
            say(standing())

    def on_failure(failure: Failure) -> None:
        notes = [sentence(failure, target.role), *details(failure, target)]
        told.append((failure, notes))
        if plan.folder:
            path = file_for(failure, plan.folder)
            notes.append(f"netcord replay {shlex.quote(str(path))} {plan.replay_flags}")
            save(failure, target, path, notes)
        Progress.clear()
        print_lines(
            [
                f"{len(told)}. {notes[0]}",
                *(f"   {line}" for line in (notes[1], *last_words(failure), *notes[2:])),
            ]
        )

    campaign, status = Campaign(target, cases, on_failure, on_progress), 0
    try:
        campaign.run(plan.duration, plan.cases)
    except KeyboardInterrupt:
        say("stopped")
        status = 130
    except Unreachable as error:
        warn(f"stopped early: {error}" + "; with --run, netcord starts it again" * (target.program is None))
        status = 2
    if silences := campaign.unexplained_silences:
        times = counted(silences, "time")
        warn(f"the {target.role} fell silent {times}, which no case repeats; it may have been full")
    summary = standing()
    if plan.junit and (told or status != 2):
        with output_file(plan.junit) as file:
            file.write(junit_xml(told, summary, now() - start))
    Progress.clear()
    print_lines([summary])
    if told and not plan.folder:
        say("-w FOLDER saves each failure as a recording")
    return 1 if told else status
