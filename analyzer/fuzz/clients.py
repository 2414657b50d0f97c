"""`replay --clients`: many copies of one recorded client at once."""

from __future__ import annotations

import contextlib
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from analyzer.fuzz.changes import SetValue
from analyzer.fuzz.script import Case, FuzzScript, ScriptLine, type_of
from analyzer.fuzz.trial import CaseRun, Connector, FuzzTiming, Result
from analyzer.languages.quoting import visible
from analyzer.net.polled import Task
from analyzer.output.style import counted
from analyzer.replay.recording import RecordedConnection, Recording
from dissectors.toolkit import NetcordError, leaves
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.paths import Path

PERCENTILES = (50, 90, 99)


@dataclass
class Load:
    clients: int
    finished: int = 0
    failures: dict[str, list[int]] = field(default_factory=dict)
    """The clients that failed, by what went wrong."""
    reply_times: dict[str, list[float]] = field(default_factory=dict)
    """How long each reply took, by the type of the message that it answered."""
    connected: int = 0

    def lines(self) -> list[str]:
        failed = sum(map(len, self.failures.values()))
        played = f"{self.finished - failed:,} played to the end"
        lines = [f"{counted(self.clients, 'client')}: {played}, {failed:,} failed"]
        for reason, numbers in sorted(self.failures.items(), key=lambda item: -len(item[1])):
            lines.append(
                f"  {counted(len(numbers), 'client')}, first client {min(numbers)}: {visible(reason)}"
            )
        every = [time for times in self.reply_times.values() for time in times]
        if not every:
            return [*lines, "no reply was timed"]
        rows = [("reply time in ms", "replies", *(f"p{one}" for one in PERCENTILES), "max")]
        for name, times in [
            ("all", every),
            *((f"  to {visible(type)}", own) for type, own in self.reply_times.items()),
        ]:
            times.sort()
            ranks = [-(-len(times) * one // 100) - 1 for one in (*PERCENTILES, 100)]
            rows.append((name, f"{len(times):,}", *(f"{1000 * times[rank]:.2f}" for rank in ranks)))
        width = max(len(row[0]) for row in rows)
        return [
            *lines,
            "",
            *(row[0].ljust(width) + "".join(cell.rjust(10) for cell in row[1:]) for row in rows),
        ]


def one_client(recording: Recording) -> list[RecordedConnection]:
    """The first connection of each transport that the first session has."""
    firsts: dict[str, RecordedConnection] = {}
    for track in recording.tracks:
        if track.session is recording.tracks[0].session:
            firsts.setdefault(track.transport, track)
    return list(firsts.values())


def make_room(sockets: int) -> None:
    """Raise the limit on open files as far as it takes."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if soft < (needed := sockets + 64):
            try:
                resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
            except (ValueError, OSError):
                raise NetcordError(
                    f"that takes {needed:,} open files, and `ulimit -Hn` allows {hard:,}"
                ) from None


def copy_for(lines: Case, number: int, varied: Sequence[str]) -> Case:
    """The lines of one client. Each of `varied` is a path, alone or with a template such as `=bot{n}`."""
    for text in varied:
        name, has_template, template = text.partition("=")
        path = Path.parse(name)
        if not any(line.message is not None and line.message.find(path) for line in lines):
            names = {
                str(one.general()) for line in lines if line.message for one, _ in leaves(line.message.fields)
            }
            raise NetcordError(
                f"no message of the recorded client has {path}.{suggestion(str(path), sorted(names))}"
            )
        lines = tuple(_varied(line, path, template if has_template else None, number) for line in lines)
    return lines


def _varied(line: ScriptLine, path: Path, template: str | None, number: int) -> ScriptLine:
    if line.message is None or not (found := line.message.find(path)):
        return line
    changes = {place: _value(old, template, number, path) for place, old in found}
    # This raises the field's own reason for refusing a value.
    line.message.edit(changes)
    return line.with_changes([*line.changes, *(SetValue(*change) for change in changes.items())]) or line


def _value(old: Any, template: str | None, number: int, path: Path) -> Any:
    text = template.strip("\"'").replace("{n}", str(number)) if template is not None else None
    if isinstance(old, str):
        return f"{old}{number}" if text is None else text
    with contextlib.suppress(ValueError):
        if isinstance(old, int | float) and not isinstance(old, bool):
            return old + number if text is None else type(old)(text)
    raise NetcordError(f"--vary takes text or a number, and {path} can't be {text or 'varied'}")


def play_all(
    script: FuzzScript, connector: Connector, cases: Sequence[Case], pace: FuzzTiming, load: Load
) -> None:
    def play(number: int, case: Case) -> Task[None]:
        result = yield from CaseRun(script, connector, case, pace).play()
        load.finished += 1
        load.connected += not result.refusal
        if reason := _failure(script, case, result):
            load.failures.setdefault(reason, []).append(number)
        timed = set()
        for index, conn, piece, latency in result.replies:
            line = case[index]
            if line.action == "send" and index not in timed and (conn, type_of(piece)) in line.replies:
                timed.add(index)
                load.reply_times.setdefault(line.title, []).append(latency)

    connector.poller.run_all(play(number, case) for number, case in enumerate(cases, 1))


def _failure(script: FuzzScript, case: Case, result: Result) -> str:
    if result.refusal:
        return f"couldn't connect: {result.refusal}"
    endings = script.protocol.ending_types() if script.protocol else ()
    is_over = result.is_over or any(type_of(piece) in endings for _, _, piece, _ in result.replies)
    for index in result.unanswered[:1] if not is_over else ():
        line = case[index]
        others = Counter(type_of(piece) for at, _, piece, _ in result.replies if at == index)
        instead = ", ".join(type for type in others if type not in script.updates)
        asked = line.title if line.action == "send" else "the connection"
        if instead:
            return f"{asked} drew {instead}, where the recording has {line.replies[0][1]}"
        if result.cut_at != index:
            return f"{asked} drew no {line.replies[0][1]} in time"
    if result.cut_at is not None and not is_over:
        return "the server closed the connection early"
    for _, _, piece, _ in result.replies if script.protocol and result.has_faults else ():
        for fault in piece.faults:
            assert script.protocol is not None
            finding = script.protocol.finding(fault, "server")
            if finding.level == "error" and finding.rule not in script.excused:
                return f"the server broke {finding.rule}"
    return ""
