"""A failure in words, and on disk."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from analyzer.fuzz.changes import Change, JoinWrites, Remove, SetValue, Splice, SplitWrite
from analyzer.fuzz.judging import addresses
from analyzer.fuzz.script import OF_ANY_MESSAGE, Case, ScriptLine
from analyzer.fuzz.target import CaseOutcome, Symptom, Target
from analyzer.fuzz.variations import show
from analyzer.languages.formatting import format_value
from analyzer.languages.quoting import visible, visible_lines
from analyzer.output.files import output_file
from analyzer.output.style import counted
from analyzer.recordings.recorder import Recorder
from dissectors.toolkit import SIDES

NAMED_MESSAGES = 6
_COMPLAINT = re.compile(r"(?:Error|Exception)\b(?::|$)|panic|Assertion|Sanitizer:")


@dataclass
class Failure:
    symptom: Symptom
    case: Case
    outcome: CaseOutcome
    doubt: str = ""
    """Why it isn't confirmed, if it isn't."""
    needs_close: bool = True
    """Whether it takes our close, at the time when that came."""
    count: int = 1

    @property
    def culprit(self) -> tuple[str, set[str]]:
        """The type of the last message, and the places that were changed."""
        sent = [line for line in self.case if line.action == "send"]
        return sent[-1].type if sent else "", {place for line in sent for place in line.places}

    def is_like(self, other: Failure) -> bool:
        """Whether one bug probably causes both."""
        if self.symptom != other.symptom:
            return False
        if self.symptom.place or (self.doubt and other.doubt):
            return True
        (type, places), (other_type, other_places) = self.culprit, other.culprit
        if places and places == other_places and places <= OF_ANY_MESSAGE:
            return True
        return type == other_type and (not (places and other_places) or bool(places & other_places))


def sentence(failure: Failure, role: str) -> str:
    symptom = failure.symptom
    what = {
        "signal": f"dies with {symptom.name}",
        "exit": f"exits with status {symptom.name}",
        "hang": "hangs",
        "gone": "stops taking connections" if role == "server" else "stops connecting",
        "rule": f"breaks {symptom.name}",
    }[symptom.kind]
    place = f" at {symptom.place}" if symptom.place else ""
    is_several = len({line.conn for line in failure.case}) > 1
    steps = [
        _step(line) + f" on connection {line.conn}" * is_several
        for line in failure.case
        if line.action != "open"
    ]
    steps = [
        step if (count := len(list(run))) == 1 else f"{step} {count} times" for step, run in groupby(steps)
    ]
    if len(steps) > NAMED_MESSAGES:
        steps[2:-3] = [f"{len(steps) - 5} more"]
    story = f"after {', then '.join(steps)}" if steps else "when a connection closes before its first message"
    return visible(f"{f'{failure.doubt}: ' if failure.doubt else ''}the {role} {what}{place} {story}")


def details(failure: Failure, target: Target) -> list[str]:
    """Whether the input was lawful, and how a rule was broken."""
    judgement, protocol = target.judge(failure.outcome.result), target.script.protocol
    changes = [change for line in failure.case for change in line.changes]
    if judgement.ours:
        law = f"The input was unlawful: {judgement.ours.text}."
    elif protocol and protocol.declared and not judgement.has_unread:
        law = "The input was lawful."
    elif failure.case == tuple(line for line in failure.case if line.is_own) and all(
        map(_is_harmless, changes)
    ):
        law = "The input was lawful: it says what the recording does."
    else:
        law = "No declaration says whether the input was lawful."
    broken = [
        f"The {target.role}'s error: {one.text}."
        for one in judgement.theirs
        if one.rule == failure.symptom.name
    ]
    return [visible(line) for line in (law, *broken[:1])]


def last_words(failure: Failure) -> list[str]:
    """The line of a dead program's output that best says why. Some runtimes end with a trace or a version."""
    lines = (
        failure.outcome.output.strip().splitlines()[-40:]
        if failure.symptom.kind in ("exit", "signal")
        else []
    )
    complaints = [line for line in lines if _COMPLAINT.search(line)]
    return [f"Its output: {visible(line.strip()[:200])}" for line in (complaints or lines)[-1:]]


def _is_harmless(change: Change) -> bool:
    return isinstance(change, SplitWrite | JoinWrites) or (
        isinstance(change, Splice) and change.is_respelling
    )


def _step(line: ScriptLine) -> str:
    if line.action == "close":
        return "a close"
    title = line.title if line.message is not None else show(line.recorded)
    return " ".join([title, *(_about(change, line) for change in line.changes)])


def _about(change: Change, line: ScriptLine) -> str:
    if isinstance(change, SetValue):
        field = line.message.field_at(change.path) if line.message is not None else None
        return f"{change.path}={_value(change.value, field)}"
    if isinstance(change, Remove):
        return f"with no {change.path}"
    if isinstance(change, SplitWrite):
        if not change.once:
            return f"in writes of {counted(change.size, 'byte')}"
        where = "after its first" if change.size > 0 else "before its last"
        return f"split {where} {counted(abs(change.size), 'byte').removeprefix('1 ')}"
    return "in one write with the next" if isinstance(change, JoinWrites) else change.about


def _value(value: Any, field: Any) -> str:
    if isinstance(value, str | bytes | list) and len(value) > 12 and value == value[:1] * len(value):
        return f"({len(value):,} × {format_value(value[:1], field)[:40]})"
    text = format_value(value, field)
    return text if len(text) <= 60 else f"{text[:57]}..."


def file_for(failure: Failure, folder: Path) -> Path:
    """Its number follows those that the folder has, so that no earlier finding is overwritten."""
    taken = [int(found[0]) for one in folder.iterdir() if (found := re.match(r"\d{1,9}(?=-)", one.name))]
    words = re.sub(r"[^a-z0-9]+", "-", f"{_label(failure.symptom)} {failure.culprit[0]}".lower())
    return folder / f"{max(taken, default=0) + 1:02}-{words[:48].strip('-')}.pcapng"


def save(failure: Failure, target: Target, path: Path, notes: list[str]) -> None:
    """Save it as a recording, with the notes and the program's last output in a text file beside it."""
    result, ours = failure.outcome.result, SIDES.index(target.script.side)
    last = max((time for time, _, _, data in result.log if data is not None), default=0.0)
    with contextlib.closing(Recorder(str(path), lambda text: None)) as recorder:
        opened = set()
        for frame, (time, conn, end, data) in enumerate(result.log, 1):
            track = result.tracks[conn]
            if conn not in opened:
                opened.add(conn)
                recorder.opened(
                    conn, track.profile.socket, *addresses(conn, target.ports[track.transport]), time
                )
            if data is not None:
                recorder.sent(conn, end, data, time, frame)
            # A recording that ends in mid-game asks nothing more, so a mended program passes it.
            elif end == ours and track.profile.socket == "tcp" and (failure.needs_close or time < last):
                recorder.closed(conn, end, "fin", time)
        recorder.flush()
        # So few messages may not be enough to detect the protocol by.
        for channel in target.judge(result).channels.values():
            recorder.decoded(channel, result.log[-1].time)
        recorder.flush()
    recorder.require_whole()
    with output_file(str(path.with_suffix(".txt"))) as file:
        file.write(report(failure, notes).encode(errors="replace"))


def _label(symptom: Symptom) -> str:
    return symptom.name if symptom.kind in ("signal", "rule") else symptom.kind


def report(failure: Failure, notes: list[str]) -> str:
    output = visible_lines(failure.outcome.output.strip())
    return "\n".join([*notes, *(["", "Its last output:", output] if output else []), ""])


def junit_xml(failures: list[tuple[Failure, list[str]]], summary: str, seconds: float) -> bytes:
    """A test case for each failure, or else one that has passed."""
    totals = {"tests": str(len(failures) or 1), "failures": str(len(failures)), "errors": "0"}
    root = Element("testsuites", totals, name="netcord fuzz")
    suite = SubElement(root, "testsuite", totals, name="fuzz", time=f"{seconds:.3f}")
    for failure, notes in failures:
        case = SubElement(suite, "testcase", classname="fuzz", name=notes[0])
        SubElement(case, "failure", message=notes[0], type=failure.symptom.kind).text = report(failure, notes)
    if not failures:
        SubElement(suite, "testcase", classname="fuzz", name="withstands every variation")
    SubElement(suite, "system-out").text = summary
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True)) + b"\n"
