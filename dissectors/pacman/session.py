"""The referee of one game of Pacman, across its TCP connection and its UDP flows."""

from __future__ import annotations

from math import inf
from typing import Literal, cast

from dissectors.pacman import rules
from dissectors.pacman.dialect_choice import DialectChoice
from dissectors.pacman.dialects import LAWFUL, Packing
from dissectors.pacman.food import Food
from dissectors.pacman.maze import FOOD
from dissectors.pacman.messages import Fleeting, GhostUpdate, Init, PacmanUpdate, ScoreUpdate, status_name
from dissectors.pacman.movement import Movement
from dissectors.pacman.opening import QUADRANTS, Opening, Verdicts
from dissectors.pacman.pairing import PairedProtocol, Pairing, end_named
from dissectors.pacman.placement import Placement, SentMaze
from dissectors.pacman.sequence import Sequence
from dissectors.pacman.standing import Standing
from dissectors.toolkit import (
    RANGE,
    RESYNC,
    SKIPPED,
    Data,
    Dialect,
    Fault,
    Finding,
    Link,
    Message,
    Pace,
    Peer,
    Piece,
    Rule,
    Sample,
    Session,
    Turn,
)

BOOKKEEPING = frozenset({"INIT", "SCORE_UPDATE", "LIVES_UPDATE", "STATUS_UPDATE"})
"""What a peer may send before the game begins."""
PLACE_RULES = frozenset({rules.MAZE, rules.JUMP, rules.POSITION, rules.FOOD, rules.EATEN_TWICE})
"""One wrong way of counting positions breaks several of these, so a peer is told only of the first."""
VISITS = ("FOREIGN_PACMAN_ARRIVED", "FOREIGN_PACMAN_LEFT", "FOREIGN_PACMAN_DIED")
UNANNOUNCED = 12
"""This many acts in the other maze outlast the trip of a FOREIGN_PACMAN_ARRIVED that the host sends."""
USUAL_LEVEL = 100
SILENCE = 10.0
"""A peer that owes a message has stalled the game after this many seconds."""


class Program:
    """One peer, on all its connections."""

    def __init__(self, mazes: dict[str, SentMaze], time: float, dialect: Dialect | None) -> None:
        self.choice = DialectChoice(dialect)
        self.held: list[tuple[Dialect, list[Finding]]] = []
        """While its dialect is in doubt, this is how each piece was read, and what was then found."""
        self.heard_at = time
        self.movement, self.placement = Movement(), Placement(mazes.values())
        self.food, self.standing = Food(), Standing()
        self.broken: set[Rule] = set()
        """These are the rules of play that it has been told of."""
        self.is_moving = False
        self.reports_when_idle = False
        """Whether it has reported a ghost or a pacman at rest. If not, its silence may be only a stop."""
        self.foreign_acts = 0
        self.sequence = Sequence()
        self.pace = Pace(shortest=0.008, longest=0.09, lossy=True)
        self.has_streamed = self.is_closed = False
        self.misrouted: set[str] = set()
        """The types that it has sent on the wrong transport."""


class PacmanSession(Session):
    protocol: PairedProtocol
    _pairing: Pairing | None = None

    def accepts(self, sample: Sample) -> float:
        if not (self._pairing and (appeal := self._pairing.appeal(sample))):
            return 0.0
        self.protocol.rivals.enter(sample.link, self._pairing)
        # Among equals the oldest wins, as programs open both transports in the same order.
        return appeal + 1 / (2 + self.number)

    def opened(self, link: Link, time: float) -> None:
        if self._pairing is None:
            self._pairing = Pairing(link, time)
            self._mazes: dict[str, SentMaze] = {}
            self._maze_at = time
            self._has_loss = self._has_visit = False
            self._programs = {
                name: Program(self._mazes, time, self.protocol.fixed_dialect) for name in self._pairing.names
            }
            self._opening = Opening(self._pairing.names)
        self._pairing.add(link, time)
        if link.transport == "tcp" and link.from_start:
            for program in self._programs.values():
                program.sequence.begin()

    def message(self, peer: Peer, message: Message, time: float) -> None:
        program = self._programs[peer.name]
        if program.held and program.held[-1][0] is not program.choice.dialect:
            self._forget_misreading(peer)
        if program.held and not program.choice.is_doubtful:
            self._release(peer)
        earlier = len(self.findings)
        self._judge(peer, program, message, time)
        if program.choice.is_doubtful:
            self._hold(peer, message, earlier)

    def data(self, peer: Peer, data: Data, time: float) -> None:
        self.lost(peer, time)
        choice = self.choice_of(peer)
        if choice.dialect not in LAWFUL and not cast(Packing, choice.dialect).has_fixed_header:
            data.faults = [
                Fault(SKIPPED, "in this dialect some bytes fit two types, and the guess was wrong")
            ]
        if choice.is_doubtful:
            self._hold(peer, data, len(self.findings))

    def choice_of(self, peer: Peer) -> DialectChoice:
        return self._programs[peer.name].choice

    def dialect_found(self, peer: Peer, dialect: Dialect) -> None:
        program = self._programs[peer.name]
        if not (program.held or program.choice.is_doubtful):
            self._release(peer)

    def whose_turn(self, link: Link) -> Turn | None:
        if link.transport != "tcp" or not (self._is_whole and self._is_understood):
            return None
        for peer in (link.server, link.client):
            program, other = self._programs[peer.name], self._programs[peer.other.name]
            start, others_start = self._opening.starts[peer.name], self._opening.starts[peer.other.name]
            if not (start.is_settled or start.early) and start.quadrants not in (set(), QUADRANTS):
                return Turn(peer, "the rest of its maze", SILENCE, program.heard_at, (), program.heard_at)
            if not start.is_heard and others_start.quadrants == QUADRANTS:
                expected = "its first message, as it has the whole maze"
                return Turn(peer, expected, SILENCE, self._maze_at, ("INIT.*",), self._maze_at)
            is_in_play = program.is_moving and program.standing.status in ("", "chase", "frighten")
            if is_in_play and program.reports_when_idle and other.heard_at - program.heard_at > SILENCE / 2:
                return Turn(peer, "PACMAN_UPDATE, as its pacman was moving", SILENCE, program.heard_at)
        if any(start.quadrants or start.is_settled or start.early for start in self._opening.starts.values()):
            return None
        return Turn(
            link.server, "a maze, which either peer may send", SILENCE, None, ("INIT.*",), self._maze_at
        )

    def lost(self, peer: Peer, time: float) -> None:
        if peer.link.transport == "tcp":
            self._programs[peer.name].sequence.lose()
            self._opening.abandon()
            self._has_loss = True
            self._mazes.clear()
            self._refill(time)

    def closed(self, peer: Peer, how: Literal["fin", "reset"], time: float) -> None:
        if peer.link.transport == "tcp" and self._pairing:
            self._pairing.closed = time
            self._conclude(peer, time, is_closed=how == "fin")

    def ended(self, link: Link, time: float) -> None:
        for peer in (link.client, link.server):
            if self._programs[peer.name].held:
                self._release(peer)
            if link.transport == "tcp":
                self._conclude(peer, time, is_closed=False)

    def players(self) -> list[str]:
        return list(self._programs)

    def result(self) -> str | None:
        standings = {name: program.standing.describe() for name, program in self._programs.items()}
        return "; ".join(f"{name}: {facts}" for name, facts in standings.items() if facts) or None

    @property
    def _is_understood(self) -> bool:
        """Whether the peers can read each other. If not, neither can know what the other has told it."""
        one, other = (program.choice.dialect for program in self._programs.values())
        return one is other and one in LAWFUL

    @property
    def _is_whole(self) -> bool:
        """Whether this game's TCP connection is known for sure, and from its start."""
        pairing = self._pairing
        return bool(pairing and pairing.is_sure and pairing.stream and pairing.stream.from_start)

    def _hold(self, peer: Peer, piece: Piece, earlier: int) -> None:
        """Keep back what was found in a piece that may have been misread."""
        program = self._programs[peer.name]
        found = [
            self.protocol.finding(fault, peer.side) for fault in piece.faults if fault.rule.level != "note"
        ]
        found += [one for one in self.findings[earlier:] if one.peer == peer.side]
        self.findings[earlier:] = [one for one in self.findings[earlier:] if one.peer != peer.side]
        piece.faults = [fault for fault in piece.faults if fault.rule.level == "note"]
        program.held.append((program.choice.dialect, found))

    def _forget_misreading(self, peer: Peer) -> None:
        program = self._programs[peer.name]
        program.sequence.lose()
        program.standing, program.food = Standing(), Food()
        self._opening.abandon()
        self._mazes.pop(peer.name, None)
        self._has_loss = True

    def _release(self, peer: Peer) -> None:
        """The dialect is known. Name it, and report what was held back of the pieces that were read in it."""
        program = self._programs[peer.name]
        dialect, held, program.held = program.choice.dialect, program.held, []
        if dialect.rule:
            text = f"it sends {dialect.summary}, and is read that way ({dialect.name})"
            self.report(dialect.rule, peer, text, once=True)
        self.findings += [
            one._replace(peer=peer.side) for used, found in held if used is dialect for one in found
        ]
        if dialect not in LAWFUL:
            self._opening.abandon()

    def _judge(self, peer: Peer, program: Program, message: Message, time: float) -> None:
        pairing = self._pairing
        assert pairing is not None
        pairing.latest = program.heard_at = time
        is_streamed = peer.link.transport == "tcp"
        if is_streamed:
            program.has_streamed = True
        elif peer.side == "server":
            pairing.is_answered = True
        if message.codec.dialect not in LAWFUL:
            self._opening.starts[peer.name].is_heard = True
            return
        is_fleeting = isinstance(message, Fleeting)
        is_news = is_fleeting or not program.sequence.is_resend(message)
        if (
            program.standing.shares_code
            and message.type == "LIVES_UPDATE"
            and message.fields["lives"] in (5, 7)
        ):
            # These are lawful as statuses.
            message.faults = [fault for fault in message.faults if fault.rule is not RANGE]
        if message.faults and message.faults[-1].rule is RESYNC:
            self.lost(peer, time)
        elif message.fields["priority"] != is_fleeting:
            program.sequence.note(message, time)
        elif is_fleeting:
            self._judge_update(peer, program, message, time)
        else:
            self._judge_event(peer, program, message, time)
        self._judge_opening(peer, message, time)
        if isinstance(message, PacmanUpdate):
            self._judge_pace(peer, program, message, time)
        if is_news:
            self._judge_play(peer, program, message, time)

    def _judge_event(self, peer: Peer, program: Program, message: Message, time: float) -> None:
        self.exercised.update((rules.NEEDS_TCP, rules.SEQUENCE))
        if peer.link.transport == "udp":
            program.sequence.note(message, time)
            self._blame_transport(peer, program, message)
        elif fault := program.sequence.count(message, time):
            # A counter that wraps through 0 would do so again every eighth message.
            self._blame(peer, fault, once=not message.fields["seq"])

    def _judge_update(self, peer: Peer, program: Program, message: Message, time: float) -> None:
        self.exercised.add(rules.PREFERS_UDP)
        if peer.link.transport == "tcp":
            self._blame_transport(peer, program, message)
        assert self._pairing is not None
        is_known = program.has_streamed or not self._pairing.may_be_reversed
        if is_known and self._is_whole and not program.is_closed:
            self.exercised.update((rules.SEQUENCE_REFERENCE, rules.STALE_REFERENCE))
            for fault in program.sequence.refer(message, time):
                self._blame(peer, fault, once=True)

    def _judge_play(self, peer: Peer, program: Program, message: Message, time: float) -> None:
        kind, fault = type(message), None
        if kind is ScoreUpdate:
            fault = program.standing.scored(message.fields["score"])
        elif kind is not PacmanUpdate and kind is not GhostUpdate:
            fault = self._follow_event(peer, program, message, time)
        elif not message.faults:
            fault = program.movement.update(message, time)
            program.reports_when_idle |= kind is GhostUpdate or not message.fields["speed"]
            if kind is PacmanUpdate:
                program.is_moving = bool(message.fields["speed"])
                fault = fault or (program.placement.walked(message) if self._knows_maze(peer) else None)
        if fault:
            self._report_play(peer, fault)

    def _follow_event(self, peer: Peer, program: Program, message: Message, time: float) -> Fault | None:
        kind, standing = message.type, program.standing
        if kind == "INIT":
            self._lay(peer, message, time)
            return None
        if kind == "EAT":
            self._judge_maze(peer)
            standing.ate()
            if not message.faults:
                if self._knows_maze(peer) and (fault := program.placement.ate(message)):
                    return fault
                return program.food.ate(message, time, self._level_size()) or self._judge_visit(peer, message)
        elif kind == "STATUS_UPDATE":
            standing.status = status_name(message)
            if standing.status not in ("chase", "frighten"):
                self._refill(time)
        elif kind == "LIVES_UPDATE":
            if message.fields["lives"] != standing.lives:
                self._refill(time)
            return standing.lived(message.fields["lives"], is_whole=self._is_whole and not self._has_loss)
        else:
            self._has_visit |= kind == "FOREIGN_PACMAN_ARRIVED"
            if kind == "PACMAN_GO_HOME":
                self._refill(time)
            for one in self._programs.values() if kind in VISITS else ():
                one.food.travelled()
            return self._judge_visit(peer, message)
        return None

    def _level_size(self) -> float:
        """How many meals may empty a maze, if no status would say so. The other pacman eats there too."""
        if all(program.standing.status for program in self._programs.values()):
            return inf
        return min((maze.items.count(FOOD) for maze in self._mazes.values()), default=0) // 2 or USUAL_LEVEL

    def _lay(self, peer: Peer, init: Message, time: float) -> None:
        self._maze_at = time
        self._refill(time)
        for program in self._programs.values():
            program.placement.forget()
        if self._is_whole and not self._has_loss:
            if peer.name not in self._mazes:
                self._mazes[peer.name] = SentMaze()
            self._mazes[peer.name].add(init)

    def _refill(self, time: float) -> None:
        for program in self._programs.values():
            program.food.refill(time)
            program.standing.restart()

    def _judge_maze(self, peer: Peer) -> None:
        maze = self._mazes.get(peer.name)
        if maze and not maze.is_checked and self._opening.starts[peer.name].quadrants == QUADRANTS:
            maze.is_checked = True
            if fault := maze.fault():
                self._report_play(peer, fault)

    def _knows_maze(self, peer: Peer) -> bool:
        """Whether a peer that plays can be held to the mazes that were sent."""
        is_known = bool(peer.name in self._mazes or (self._mazes and self._is_understood)) and self._is_whole
        if is_known:
            self.exercised.add(rules.POSITION)
        return is_known

    def _judge_visit(self, peer: Peer, message: Message) -> Fault | None:
        """The spec doesn't say which peer announces a visit, so either may have."""
        program, starts = self._programs[peer.name], self._opening.starts
        if self._has_visit or self._has_loss or not (self._is_whole and self._is_understood):
            return None
        if message.type in ("FOREIGN_PACMAN_DIED", "FOREIGN_PACMAN_ATE_GHOST"):
            program.foreign_acts += UNANNOUNCED // 2
        else:
            program.foreign_acts += message.fields.get("is_foreign", 0)
        if program.foreign_acts < UNANNOUNCED or not starts[peer.other.name].is_heard:
            return None
        act = "EAT has is_foreign 1" if message.type == "EAT" else f"it sends {message.type}"
        return Fault(rules.VISIT, f"{act} again and again, but no FOREIGN_PACMAN_ARRIVED has been sent")

    def _report_play(self, peer: Peer, fault: Fault) -> None:
        broken = self._programs[peer.name].broken
        if fault.rule not in broken:
            broken.update(PLACE_RULES if fault.rule in PLACE_RULES else [fault.rule])
            self._blame(peer, fault, once=True)

    def _judge_opening(self, peer: Peer, message: Message, time: float) -> None:
        start, is_streamed = self._opening.starts[peer.name], peer.link.transport == "tcp"
        start.is_heard = True
        if isinstance(message, Init):
            self._pass_on(peer.link, self._opening.laid(peer.name, message.quadrant, time))
        elif not (start.is_settled or message.type in BOOKKEEPING) and self._is_whole:
            self.exercised.update((rules.MAZE_INCOMPLETE, rules.EARLY_PLAY))
            self._pass_on(
                peer.link, self._opening.played(peer.name, message.type, time, is_in_order=is_streamed)
            )

    def _judge_pace(self, peer: Peer, program: Program, update: PacmanUpdate, time: float) -> None:
        if not update.speed:
            program.pace.rest()
        elif complaint := program.pace.update(time):
            self.report(rules.RATE, peer, f"the moving pacman is reported {complaint}; expected every 20 ms")
        else:
            self.exercised.add(rules.RATE)

    def _conclude(self, peer: Peer, time: float, *, is_closed: bool) -> None:
        program = self._programs[peer.name]
        if program.held:
            self._release(peer)
        if self._is_whole and not program.is_closed:
            for fault in program.sequence.end(time, is_closed=is_closed):
                self._blame(peer, fault, once=True)
            self._pass_on(peer.link, self._opening.give_up())
        if not program.is_closed:
            self._judge_maze(peer)
            if leftover := program.food.end() or program.placement.end():
                self._report_play(peer, leftover)
        program.is_closed = True

    def _blame_transport(self, peer: Peer, program: Program, message: Message) -> None:
        if message.type in program.misrouted:
            return
        program.misrouted.add(message.type)
        if peer.link.transport == "tcp":
            self.report(
                rules.PREFERS_UDP, peer, f"{message.type} has priority 1, and came on TCP; expected UDP"
            )
        else:
            self.report(
                rules.NEEDS_TCP, peer, f"{message.type} has priority 0, and came on UDP; expected TCP"
            )

    def _pass_on(self, link: Link, verdicts: Verdicts) -> None:
        for name, fault in verdicts:
            self.report(fault.rule, end_named(link, name), fault.text)

    def _blame(self, peer: Peer, fault: Fault, *, once: bool) -> None:
        self.report(fault.rule, peer, fault.text, fault.field, once=once)
