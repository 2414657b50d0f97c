"""The referee of one game of Pacman, across its TCP connection and its UDP flows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from dissectors.pacman import rules
from dissectors.pacman.messages import Fleeting, Init, PacmanUpdate, StatusUpdate, status_name
from dissectors.pacman.opening import Opening, Verdicts
from dissectors.pacman.pairing import Pairing, end_named
from dissectors.pacman.sequence import Sequence
from dissectors.toolkit import RESYNC, Data, Fault, Link, Message, Pace, Peer, Sample, Session

if TYPE_CHECKING:
    from dissectors.pacman import Pacman

BOOKKEEPING = frozenset({"INIT", "SCORE_UPDATE", "LIVES_UPDATE", "STATUS_UPDATE"})
"""What a peer may send before the game begins."""


class Program:
    """One peer, on all its connections."""

    def __init__(self) -> None:
        self.sequence = Sequence()
        self.pace = Pace(shortest=0.008, longest=0.09, lossy=True)
        self.has_streamed = self.is_closed = False
        self.misrouted: set[str] = set()
        """The types that it has sent on the wrong transport."""
        self.standing: dict[str, int] = {}
        self.status = ""


class PacmanSession(Session):
    protocol: Pacman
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
            self._programs = {name: Program() for name in self._pairing.names}
            self._opening = Opening(self._pairing.names)
        self._pairing.add(link, time)
        if link.transport == "tcp" and link.from_start:
            for program in self._programs.values():
                program.sequence.begin()

    def message(self, peer: Peer, message: Message, time: float) -> None:
        pairing, program = self._pairing, self._programs[peer.name]
        assert pairing is not None
        pairing.latest = time
        is_streamed = peer.link.transport == "tcp"
        if is_streamed:
            program.has_streamed = True
        elif peer.side == "server":
            pairing.is_answered = True
        is_fleeting = isinstance(message, Fleeting)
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
        elif isinstance(message, StatusUpdate):
            program.status = status_name(message)
        elif message.type in ("SCORE_UPDATE", "LIVES_UPDATE"):
            program.standing.update(message.fields)

    def data(self, peer: Peer, data: Data, time: float) -> None:
        self.lost(peer, time)

    def lost(self, peer: Peer, time: float) -> None:
        if peer.link.transport == "tcp":
            self._programs[peer.name].sequence.lose()
            self._opening.abandon()

    def closed(self, peer: Peer, how: Literal["fin", "reset"], time: float) -> None:
        if peer.link.transport == "tcp" and self._pairing:
            self._pairing.closed = time
            self._conclude(peer, time, is_closed=how == "fin")

    def ended(self, link: Link, time: float) -> None:
        if link.transport == "tcp":
            for peer in (link.client, link.server):
                self._conclude(peer, time, is_closed=False)

    def players(self) -> list[str]:
        return list(self._programs)

    def result(self) -> str | None:
        standings = []
        for name, program in self._programs.items():
            facts = [
                f"{key} {program.standing[key]}" for key in ("score", "lives") if key in program.standing
            ]
            facts += ["game over"] * (program.status == "game_over")
            standings += [f"{name}: {', '.join(facts)}"] * bool(facts)
        return "; ".join(standings) or None

    @property
    def _is_whole(self) -> bool:
        """Whether this game's TCP connection is known for sure, and from its start."""
        pairing = self._pairing
        return bool(pairing and pairing.is_sure and pairing.stream and pairing.stream.from_start)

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
        if self._is_whole and not program.is_closed:
            for fault in program.sequence.end(time, is_closed=is_closed):
                self._blame(peer, fault, once=True)
            self._pass_on(peer.link, self._opening.give_up())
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
        assert self._pairing is not None
        stream = self._pairing.stream
        for name, fault in verdicts:
            # The maze travels on TCP, so that is where the proxy may have misled the peer.
            if not (fault.rule.reactive and stream and end_named(stream, name).misled):
                self.report(fault.rule, end_named(link, name), fault.text)

    def _blame(self, peer: Peer, fault: Fault, *, once: bool) -> None:
        self.report(fault.rule, peer, fault.text, fault.field, once=once)
