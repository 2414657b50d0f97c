"""The referee of one game, which may be spread over several connections.

Whatever a fault or a loss puts in doubt becomes None, and the next commands settle it again.
"""

from __future__ import annotations

from collections import Counter
from enum import Enum
from typing import Literal, NamedTuple

from dissectors.sppbtp import rules
from dissectors.sppbtp.syntax import HABITS, syntax_faults, version_number
from dissectors.toolkit import Data, Fault, Link, Message, Peer, Protocol, Rule, Sample, Session, Side
from dissectors.toolkit.findings import SIDES, opposite

IN_FLIGHT = 1.0
"""Seconds for which a peer may not have seen what the other sent."""
LONGEST_EXCHANGE = 3
"""Commands on one connection, of a program that connects anew for each exchange."""


class Phase(Enum):
    """Its value is what comes next."""

    START = "the server's HELO"
    GREETED = "the client's NAME"
    NAMED = "the server's SERV"
    PLAY = "BALL or MISS"
    DONE = "QUIT"
    QUIT = "nothing"


class Step(NamedTuple):
    before: Phase
    sender: Side | None
    """By its role. None is whoever has the ball."""
    after: Phase


STEPS = {
    "HELO": Step(Phase.START, "server", Phase.GREETED),
    "NAME": Step(Phase.GREETED, "client", Phase.NAMED),
    "SERV": Step(Phase.NAMED, "server", Phase.PLAY),
    "BALL": Step(Phase.PLAY, None, Phase.PLAY),
    "MISS": Step(Phase.PLAY, None, Phase.PLAY),
    "DONE": Step(Phase.PLAY, None, Phase.DONE),
}


class Debt(NamedTuple):
    """A fault that the other peer should answer with ?ERR."""

    what: str
    due: float
    """From when on the debtor has surely seen it."""


class SppbtpSession(Session):
    def __init__(self, protocol: Protocol, number: int) -> None:
        super().__init__(protocol, number)
        self._link: Link | None = None
        self._connections = 0
        self._commands = 0
        """On the latest connection."""
        self._closed: set[Side] = set()
        self._heard: set[Side] = set()
        self._new_game()

    def _new_game(self) -> None:
        self.phase: Phase | None = None
        self._host: Side | None = None
        """The side in the server's role."""
        self._holder: Side | None = None
        self._left: int | None = None
        self._net_height: int | None = None
        self._version: float | None = None
        self._names: dict[Side, str] = {}
        self._misses: Counter[Side] = Counter()
        self._debts: dict[Side, Debt] = {}
        self._suspicion: Fault | None = None
        """A fault of order, unless the capture just lacks the other direction."""
        self._ender: tuple[Side, float] | None = None
        self._finished = False
        self._introduced = False

    def accepts(self, sample: Sample) -> float:
        first = b"".join(data for _, data, _ in sample.chunks if isinstance(data, bytes))[:4].upper()
        hopping = self._connections > 1
        if first == b"HELO" or not sample.link.from_start or not (self._closed or (hopping and first)):
            return 0
        if self.phase is Phase.QUIT:
            return hopping and sample.complete and first not in (b"NAME", b"SERV", b"BALL", b"MISS")
        if len(first) < 4:
            return hopping or self._commands <= LONGEST_EXCHANGE
        return 2 if first != b"NAME" or self.phase is Phase.GREETED else 0

    def opened(self, link: Link, time: float) -> None:
        self._link, self._commands, self._closed = link, 0, set()
        self._connections += 1
        if self._host:
            self._cast(link, self._host)

    def lost(self, peer: Peer, time: float) -> None:
        self.phase = self._holder = self._left = self._suspicion = None
        self._introduced = True
        self._debts.clear()

    def data(self, peer: Peer, data: Data, time: float) -> None:
        broken = {fault.rule for fault in data.faults}
        if rules.FRAMING in broken:
            self._hear(peer, "data")
            self._settle_debt(peer, "data", time)
            self._owe(peer, "bytes that are no command", time, in_turn=self._holder in (None, peer.side))
            if self.phase is Phase.PLAY and self._holder in (None, peer.side):
                # It may have been this program's way to pass or miss the ball.
                self._holder = self._left = None
        elif any(rule.level == "note" for rule in broken):
            self.lost(peer, time)

    def message(self, peer: Peer, message: Message, time: float) -> None:
        kind = message.type
        if not self._commands and self._connections > 1:
            self._reconnected(peer.link, kind)
        self._commands += 1
        if peer.side not in self._heard:
            self._hear(peer, kind)
        if self._debts:
            self._settle_debt(peer, kind, time)
        faults = syntax_faults(message)
        for rule, text, field in faults:
            self.report(rule, peer, text, field, once=rule in HABITS)

        if self.phase is Phase.QUIT:
            self._after_quit(peer, kind, time)
        elif kind == "QUIT":
            self.phase, self._ender = Phase.QUIT, (peer.side, time)
            self._debts.clear()
        elif kind == "ERR":
            # The refused command may be sent again, or not.
            if self.phase is not Phase.PLAY:
                self.phase = None
            self._holder = None
        else:
            errors = [f.rule for f in (*message.faults, *faults) if f.rule.level == "error"]
            if any(rule is not rules.SPACING for rule in errors):
                self._owe(peer, f"a malformed {kind}", time, in_turn=True)
            self._step(peer, message, time)

    def closed(self, peer: Peer, how: Literal["fin", "reset"], time: float) -> None:
        if peer.link is not self._link or peer.side in self._closed:
            return
        first = not self._closed
        self._closed.add(peer.side)
        if self._connections > 1 or peer.side not in self._heard:
            return
        if self.phase is Phase.DONE and self._ender and self._ender[0] != peer.side:
            if self._debts.pop(peer.side, None):
                text = "closed without acknowledging DONE; expected QUIT, or ?ERR as it came out of turn"
                self.report(rules.MISSING_ERR, peer, text)
            else:
                self.report(rules.DONE_UNACKNOWLEDGED, peer, "closed after DONE; expected QUIT first")
        elif first and how == "fin":
            if self.phase is Phase.PLAY and self._left == 0 and self._holder == peer.side:
                self.report(rules.DONE_MISSING, peer, "closed after the last MISS; expected DONE")
            self._settle_debt(peer, "a close", time)

    def players(self) -> list[str]:
        return [self._names[side] for side in reversed(SIDES) if side in self._names]

    def result(self) -> str | None:
        if not (self._misses or self._ender):
            return None
        score = ", ".join(f"{self._player(s)} {self._misses[opposite(s)]}" for s in reversed(SIDES))
        if self._finished:
            return score
        return f"{score}; {self._player(self._ender[0])} quit" if self._ender else f"{score}; unfinished"

    def _player(self, side: Side) -> str:
        return self._names.get(side, side)

    def _reconnected(self, link: Link, kind: str) -> None:
        if kind == "HELO":
            self._connections = 1
            self._new_game()
        else:
            text = "the game goes on over a new connection; expected one connection for all of it"
            self.report(rules.RECONNECT, link.client, text, once=True)

    def _hear(self, peer: Peer, kind: str) -> None:
        if peer.side not in self._heard:
            self._heard.add(peer.side)
            if self._suspicion and kind in rules.GREETINGS:
                self.report(self._suspicion.rule, peer.other, self._suspicion.text)
                self.phase = None
            self._suspicion = None

    def _cast(self, link: Link, host: Side) -> None:
        self._host = host
        link.peer(host).role, link.peer(host).other.role = "server", "client"

    def _step(self, peer: Peer, message: Message, time: float) -> None:
        kind, phase = message.type, self.phase
        step = STEPS[kind]
        if kind == "HELO" and phase is Phase.GREETED and peer.side == "server" != self._host:
            # Both greeted, and the fault was the client's.
            self._host, phase = None, None
        if self._host is None and step.sender:
            self._cast(peer.link, peer.side if step.sender == "server" else peer.other.side)
            if kind == "HELO" and peer.side == "client" and peer.link.from_start:
                self.report(rules.ROLES, peer, "the side that connected sends HELO; expected the listener to")
        if kind != "HELO" and self._commands == self._connections == 1 and peer.link.from_start:
            self._suspicion = Fault(rules.INTRODUCTION, f"{kind} came first; expected {Phase.START.value}")

        in_order = phase in (None, step.before) and step.sender in (None, peer.role)
        if not in_order:
            expected = phase.value if phase else f"it from the {step.sender}"
            rule = rules.AFTER_END if phase is Phase.DONE else rules.INTRODUCTION
            self._misstep(rule, peer, kind, f"{kind} is out of order; expected {expected}", time)
        if step.sender:
            self._introduced = True
            self._introduce(peer, message)
        else:
            self._play(peer, message, time)
        # A stray greeting doesn't undo the game, and after any other slip the phase is anybody's guess.
        if in_order:
            self.phase = step.after
        elif phase is not Phase.PLAY:
            self.phase = None

    def _misstep(self, rule: Rule, peer: Peer, kind: str, text: str, time: float) -> None:
        if peer.other.side in self._heard:
            self.report(rule, peer, text)
            self._owe(peer, f"a {kind} out of turn", time, in_turn=False)
        elif self._suspicion is None and peer.link.from_start:
            self._suspicion = Fault(rule, text)

    def _introduce(self, peer: Peer, message: Message) -> None:
        fields = message.fields
        if "name" in fields:
            self._names[peer.side] = fields["name"]
        version = version_number(fields.get("version", ""))
        if message.type == "HELO":
            self._version, self._net_height = version, fields.get("net_height")
        elif message.type == "SERV":
            fresh = self.phase is not Phase.PLAY
            self._holder = peer.other.side if fresh else None
            self._left = fields["balls"] if fresh and fields.get("balls", 0) > 0 else None
        elif version and self._version and version != self._version:
            text = f"version {version} meets {self._version}, so both must use {min(version, self._version)}"
            self.report(rules.VERSIONS_DIFFER, peer, text, "version")

    def _play(self, peer: Peer, message: Message, time: float) -> None:
        kind, other = message.type, peer.other.side
        if other not in self._heard:
            self._holder = self._left = None
        elif not self._introduced and self._commands > LONGEST_EXCHANGE and peer.link.from_start:
            self._introduced = True
            text = f"play began with no introduction; expected {Phase.START.value}"
            self.report(rules.INTRODUCTION, peer.link.server, text)
        in_turn = self._holder != other
        if kind == "DONE":
            self._done(peer, time, in_turn=in_turn)
            return
        if not in_turn:
            self._misstep(
                rules.TURN, peer, kind, f"{kind} while the {other} has the ball; expected to wait", time
            )
        elif self._left == 0:
            self._misstep(rules.BALL_COUNT, peer, kind, f"{kind} with no ball left; expected DONE", time)
            self._left = None
        self._holder = other if in_turn else None
        if kind == "MISS":
            self._misses[peer.side] += 1
            sound = in_turn and other not in self._debts
            self._left = self._left - 1 if self._left and sound else None
            if self._left == 0:
                self.exercised.update((rules.BALL_COUNT, rules.DONE_MISSING))
        else:
            self._check_position(peer, message.fields.get("net_position", 0))

    def _done(self, peer: Peer, time: float, *, in_turn: bool) -> None:
        self._ender, self._finished = (peer.side, time), True
        if self._left == 1 and in_turn:
            self._misses[peer.side] += 1
            text = (
                "DONE while the last ball is in play; expected MISS, which the other player answers with DONE"
            )
            self._misstep(rules.DONE_FOR_MISS, peer, "DONE", text, time)
        elif self._left:
            text = f"DONE with {self._left} of the balls left; expected it only after the last MISS"
            self._misstep(rules.BALL_COUNT, peer, "DONE", text, time)
        elif not in_turn:
            text = "DONE from the player who sent the last BALL or MISS; expected it in answer to a MISS"
            self._misstep(rules.TURN, peer, "DONE", text, time)
        self._holder = self._left = None

    def _check_position(self, peer: Peer, position: int) -> None:
        height = self._net_height
        if position < 0 or (height and 0 < height < position):
            expected = f"0 to {height}, the net's height" if height else "0 or more"
            text = f"net_position is {position}; expected {expected}"
            self.report(rules.NET_POSITION, peer, text, "net_position", once=True)

    def _after_quit(self, peer: Peer, kind: str, time: float) -> None:
        assert self._ender
        side, when = self._ender
        if kind not in ("QUIT", "ERR") and (side == peer.side or time - when > IN_FLIGHT):
            self.report(rules.AFTER_END, peer, f"{kind} after QUIT; expected the close", once=True)

    def _owe(self, culprit: Peer, what: str, time: float, *, in_turn: bool) -> None:
        """A peer that was waiting for the faulty command can't have spoken before it arrived."""
        if self.phase is not Phase.QUIT:
            waited = in_turn and self._holder != culprit.other.side
            self._debts.setdefault(culprit.other.side, Debt(what, time if waited else time + IN_FLIGHT))

    def _settle_debt(self, peer: Peer, answer: str, time: float) -> None:
        debt = self._debts.get(peer.side)
        if debt and (answer == "ERR" or time >= debt.due):
            del self._debts[peer.side]
            self.exercised.add(rules.MISSING_ERR)
            if answer != "ERR":
                text = f"{answer} follows {debt.what} from the {peer.other.side}; expected ?ERR"
                self.report(rules.MISSING_ERR, peer, text, once=True)
