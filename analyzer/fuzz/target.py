"""The program under test: keeping it running, playing a case at it, and telling whether it has failed."""

from __future__ import annotations

import contextlib
import errno
import re
import signal
import socket
import time
from collections.abc import Callable
from typing import Literal, NamedTuple

from analyzer.fuzz.judging import Judgement, judge
from analyzer.fuzz.program import Program
from analyzer.fuzz.script import Case, FuzzScript, type_of
from analyzer.fuzz.trial import CaseRun, Connector, FuzzTiming, Result
from analyzer.net.sockets import Destination
from analyzer.net.wires import now
from analyzer.sessions.settings import Settings
from dissectors.toolkit import SIDES, NetcordError, Session, opposite

START_SECONDS = 30.0
"""How long the program may take to start."""
RETURN_SECONDS = 5.0
"""How long a program that netcord didn't start may take to come back."""
GRACE = 0.05
"""How long a careful case goes on watching the program after its last message."""
UNPROVEN_CASES = 8
"""After this many cases with no sign of life, the program is asked for one."""

_PLACES = [
    re.compile(pattern, re.MULTILINE)
    for pattern in (
        r'^ +File "(?:.*/)?([^"/\n]+)", line (\d+).*\n(?:    .*\n)*[\w.]+(?::.*)?\n(?:.*\n){,3}\Z',
        r"(?:SUMMARY: \w+Sanitizer: \S+|panicked at) (?:\S*/)?([\w.-]+):(\d+)",
        r"\b([\w.-]{1,80}):(\d+): .*Assertion",
        r"^\s+(?:at .*?)?(?:[^\s(]*/)?([\w.-]{1,80}\.(?:go|[cm]?js|ts|java|kt)):(\d+)",
    )
]
"""Where Python, the sanitizers and Rust, C's assert, and Go, Node and Java say that a program has died."""


class Symptom(NamedTuple):
    kind: Literal["signal", "exit", "hang", "gone", "rule"]
    name: str = ""
    """The signal, the exit status or the rule."""
    place: str = ""
    """The file and line that the program's last output blames."""


class CaseOutcome(NamedTuple):
    result: Result
    symptom: Symptom | None = None
    output: str = ""


class Unreachable(NetcordError):
    """The program isn't there, and netcord can't bring it back."""


class Target:
    def __init__(
        self,
        script: FuzzScript,
        settings: Settings,
        connector: Connector,
        program: Program | None,
        timeout: float,
    ) -> None:
        self.script, self.program, self.timeout = script, program, timeout
        self.role = opposite(script.side)
        self.ports = {transport: one.port for transport, one in connector.endpoints.items()}
        self.is_one_shot = False
        """Whether the program ends after each game, as most clients do."""
        self._settings, self._connector = settings, connector
        self._is_fresh = True
        """Whether the program has yet to answer since it was started, or since it failed."""
        self._closes = True
        self._takes_all_at_once = False
        self._usual_endings: set[Symptom] = set()
        self._greeting: Case = ()
        """The shortest case that draws a sign of life."""
        self._unproven = 0
        self.suspects = 2
        """How many of the latest cases may have caused what has just gone wrong."""
        self.previous: Result | None = None
        """That of the latest case that didn't fail."""
        protocol = script.protocol
        self._has_referee = bool(
            protocol and protocol.declared and (protocol.session is not Session or protocol.transitions)
        )
        connector.is_gone = lambda: program is not None and program.status is not None

    def judge(self, result: Result) -> Judgement:
        return judge(self.script, self._settings, result, self.ports)

    def rehearse(self, warn: Callable[[str], None]) -> Case:
        """Play the recording unchanged. Returns the lines to vary, with the replies that they draw today."""
        script, program = self.script, self.program
        self._require_free_ports()
        lines, pace = script.lines, FuzzTiming(self.timeout, is_sure=True)
        result = self._play(lines, pace)
        self._check_rehearsal(lines, result, warn)
        self._closes = any(one.data is None and SIDES[one.end] == self.role for one in result.log)
        lines = _calibrated(lines[: result.cut_at], result)
        if program and script.side == "server" and not self.is_one_shot:
            self.is_one_shot = True
            self._usual_endings |= {ending} if (ending := self._ending(min(self.timeout, 0.5))) else set()
        if self.is_one_shot:
            # A program may end when its peer leaves early. That is its way of closing, unless it crashes.
            self._play(lines[:1], FuzzTiming(self.timeout, awaits_close=self._closes))
            if (
                (ending := self._ending(min(self.timeout, 0.5)))
                and ending.kind == "exit"
                and not ending.place
            ):
                self._usual_endings.add(ending)
        lines = script.thinned(lines)
        lines = _calibrated(lines, self._play(lines, pace._replace(awaits_close=self._closes)))
        first = next((index for index, line in enumerate(lines) if line.replies), None)
        self._greeting = lines[: first + 1] if first is not None else lines[:1]
        if first is None and not self._closes and not lines[0].track.profile.carriers:
            warn(f"the {self.role} never answers, so a hang can't be told from its ordinary silence")
        self._takes_all_at_once = self._try_at_once(lines)
        return lines

    def _try_at_once(self, lines: Case) -> bool:
        """Whether the program answers alike when it gets all the messages in one write, which saves a round
        trip for each. If that breaks it, a case will show it again."""
        script, expected = self.script, [type for line in lines for _, type in line.replies]
        has_state = self._has_referee or script.adapts or (script.protocol and script.protocol.state_table)
        is_plain = self._closes and len(script.tracks) == 1 and not (has_state or self.is_one_shot)
        if not (self.program and is_plain and lines[-1].replies):
            return False
        result = self._play(lines, FuzzTiming(self.timeout, is_at_once=True))
        if [type_of(piece) for _, _, piece, _ in result.replies] == expected and not self._ending(GRACE):
            return True
        self.program.stop()
        return False

    def attempt(
        self,
        case: Case,
        *,
        is_careful: bool = False,
        restarts: bool = False,
        lingers: bool = True,
        haste: float = 1,
    ) -> CaseOutcome:
        """A careful attempt is played as `replay` would play it. `haste` shortens the wait for a hang."""
        timeout, program = self.timeout / haste, self.program
        if restarts and program:
            program.stop()
        linger = GRACE * (is_careful and lingers)
        pace = FuzzTiming(
            timeout,
            is_careful,
            awaits_close=self._closes,
            linger=linger,
            is_at_once=self._takes_all_at_once and not is_careful,
        )
        result = self._play(case, pace)
        self.suspects = 3 + self._unproven
        return self._outcome(result, self._symptom(result, pace))

    def last_look(self) -> CaseOutcome:
        """Whether the last case has broken the program, which only a next one would have shown."""
        result = self.previous or Result()
        if self.is_one_shot or self._is_fresh:
            return CaseOutcome(result)
        return self._outcome(result, self._ending(GRACE) or self._ask_for_life(FuzzTiming(self.timeout)))

    def _outcome(self, result: Result, symptom: Symptom | None) -> CaseOutcome:
        program = self.program
        if symptom is None:
            self.previous = result
            return CaseOutcome(result)
        output = program.output() if program else ""
        if symptom.kind != "rule":
            self._is_fresh = True
            if program:
                program.stop()
        return CaseOutcome(result, symptom, output)

    def _play(self, case: Case, pace: FuzzTiming) -> Result:
        program, connector = self.program, self._connector
        if program and (self.is_one_shot or not program.is_started):
            program.stop()
            for listener in connector.listeners.values():
                listener.clear()
            # A killed shell's child can listen for a moment longer, and would pass for the new program.
            until = now() + 1
            while self._taken_port() and now() < until:
                time.sleep(0.001)
            program.start()
            self._is_fresh = True
        seconds = (
            START_SECONDS if program else RETURN_SECONDS if self._greeting or connector.listeners else 1.5
        )
        until = now() + seconds
        while True:
            patience = until - now() if self._is_fresh and connector.listeners else 0
            result = connector.poller.run(CaseRun(self.script, connector, case, pace, patience).play())
            if not (self._is_fresh and result.refusal and not result.is_alive):
                self._is_fresh = False
                return result
            place = next(iter(connector.endpoints.values()))
            if program and (status := program.status) is not None:
                awaited = "connected to" if connector.listeners else "listened on"
                raise Unreachable(
                    f"`{program.command}` ended with {_describe(status)} before it {awaited} {place}"
                    + _quoted(program.output())
                )
            if now() >= until and connector.listeners:
                raise Unreachable(f"no client connected to {place} in {seconds:g} s")
            if now() >= until:
                output = _quoted(program.output()) if program else ""
                raise Unreachable(f"can't connect to {place}: {result.refusal}{output}")
            time.sleep(0.004)

    def _symptom(self, result: Result, pace: FuzzTiming) -> Symptom | None:
        is_doubtful = bool(result.refusal) or result.is_unclosed
        # A program that can't be restarted gives no second chance to tell which case was its last.
        is_doubtful |= self.program is None and self.script.side == "client" and result.cut_at is not None
        if self.is_one_shot:
            return self._symptom_of_one_game(result, pace)
        if ending := self._ending(0):
            return ending
        self._unproven = 0 if result.is_alive else self._unproven + 1
        if is_doubtful or pace.is_careful or self._unproven >= UNPROVEN_CASES:
            self._unproven = 0
            trouble = Symptom("hang") if result.is_unclosed else self._ask_for_life(pace)
            # A program's sockets close some time before it has ended, as when it prints a traceback.
            if trouble and trouble.kind == "gone" and self.program:
                return self._ending(self.timeout) or self._ask_for_life(pace)
            if trouble:
                return self._ending(GRACE) or trouble
            if ending := self._ending(pace.linger):
                return ending
        return self._broken_rule(result)

    def _symptom_of_one_game(self, result: Result, pace: FuzzTiming) -> Symptom | None:
        ending = self._ending(
            self.timeout / pace.timeout * GRACE if not self._usual_endings else pace.timeout / 4
        )
        if ending is None:
            return Symptom("hang") if result.is_unclosed else self._broken_rule(result)
        if ending not in self._usual_endings:
            return ending
        if result.cut_at is not None and self.script.protocol and self.script.protocol.declared:
            judgement = self.judge(result)
            if self._has_referee and not (judgement.ours or judgement.is_over):
                return ending
        return self._broken_rule(result)

    def _ask_for_life(self, pace: FuzzTiming, *, is_again: bool = False) -> Symptom | None:
        probe = FuzzTiming(pace.timeout, is_sure=True, awaits_close=self._closes, linger=0.001)
        result = self._play(self._greeting, probe._replace(is_sure=bool(self._greeting[-1].replies)))
        if result.refusal and "no answer" not in result.refusal:
            return Symptom("gone")
        is_mute = not (self._closes or self._greeting[-1].replies or result.refusal)
        # The system closes the sockets of a program that is dying, so a close alone proves little.
        if self._greeting[-1].replies and not result.replies and result.cut_at is not None:
            if self.program is None and not is_again:
                time.sleep(GRACE)
                return self._ask_for_life(pace, is_again=True)
            return self._ending(5 * GRACE)
        return None if result.is_alive or is_mute else Symptom("hang")

    def _broken_rule(self, result: Result) -> Symptom | None:
        if (self._has_referee or result.has_faults) and (broken := self.judge(result).theirs):
            return Symptom("rule", broken[0].rule)
        return None

    def _ending(self, seconds: float) -> Symptom | None:
        if self.program is None or (status := self.program.wait(seconds)) is None:
            return None
        output = self.program.output() if status else ""
        found = next(filter(None, (pattern.search(output) for pattern in _PLACES)), None)
        place = f"{found[1]}:{found[2]}" if found else ""
        return (
            Symptom("signal", _describe(status), place) if status < 0 else Symptom("exit", str(status), place)
        )

    def _check_rehearsal(self, lines: Case, result: Result, warn: Callable[[str], None]) -> None:
        role, problem = self.role, ""
        ending, judgement = self._ending(5 * GRACE), self.judge(result)
        is_cut = result.cut_at is not None and not judgement.is_over
        if ending and (ending.kind == "signal" or ending.place or (is_cut and ending.name != "0")):
            problem = f"ends with {ending.name if ending.kind == 'signal' else f'status {ending.name}'}"
        elif result.refusal:
            problem = f"takes no further connection: {result.refusal}"
        elif is_cut and result.cut_at is not None and result.cut_at < len(lines):
            problem = f"closes the connection {_moment(lines, result.cut_at, result)}"
        elif any(line.replies for line in lines) and not result.replies:
            problem = f"says nothing {_moment(lines, result.unanswered[0], result)}"
        elif judgement.theirs:
            problem = (
                f"breaks {judgement.theirs[0].rule} ({judgement.theirs[0].text}); --allow lets that pass"
            )
        if problem:
            raise NetcordError(
                f"the recording fails unchanged, so nothing was varied: the {role} {problem}. "
                "`netcord replay` shows the whole exchange"
                + _quoted(self.program.output() if self.program else "")
            )
        if result.unanswered:
            moment = _moment(lines, result.unanswered[0], result)
            warn(f"{moment}, the {role} doesn't answer as recorded, so what follows may not be reached")
        if ending:
            self.is_one_shot = True
            self._usual_endings.add(ending)

    def _require_free_ports(self) -> None:
        """If a port were taken, the cases would go to some other program."""
        if self.program and (taken := self._taken_port()):
            raise NetcordError(f"something is using {taken} already: stop it, or leave out --run")

    def _taken_port(self) -> str | None:
        connector = self._connector
        for transport, endpoint in () if connector.listeners else connector.endpoints.items():
            if any(_is_taken(one, endpoint.socket == "udp") for one in connector.destinations[transport]):
                return str(endpoint)
        return None


def _is_taken(destination: Destination, is_udp: bool) -> bool:
    try:
        with socket.socket(destination[0], socket.SOCK_DGRAM if is_udp else socket.SOCK_STREAM) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not is_udp)
            probe.bind(destination[1])
    except OSError as error:
        return error.errno == errno.EADDRINUSE
    return False


def _calibrated(lines: Case, result: Result) -> Case:
    """Each line waits only for the replies that came today, and knows how long those took."""
    heard: dict[int, list[tuple[tuple[int, str], float]]] = {}
    for index, conn, piece, latency in result.replies:
        heard.setdefault(index, []).append(((conn, type_of(piece)), latency))
    calibrated = []
    for index, line in enumerate(lines):
        owed, came = list(line.replies), []
        for reply, latency in heard.get(index, ()):
            if reply in owed:
                owed.remove(reply)
                came.append((reply, latency))
        latency = max((latency for _, latency in came), default=0.0)
        calibrated.append(line._replace(replies=tuple(reply for reply, _ in came), latency=latency))
    return tuple(calibrated)


def _moment(lines: Case, index: int, result: Result) -> str:
    sent = [line for line in lines[: index + (index in result.unanswered)] if line.action == "send"]
    return f"after {sent[-1].title}" if sent else "at the start"


def _describe(status: int) -> str:
    with contextlib.suppress(ValueError):
        return signal.Signals(-status).name
    return f"status {status}" if status >= 0 else f"signal {-status}"


def _quoted(output: str) -> str:
    lines = output.strip().splitlines()[-8:]
    return "".join([". Its last output:", *(f"\n  {line}" for line in lines)]) if lines else ""
