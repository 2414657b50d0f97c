"""The order of play: the introduction, whose turn it is, the balls left and the end.

Whatever a fault or a loss puts in doubt becomes None, and the next commands settle it again.
"""

from __future__ import annotations

from collections import Counter
from typing import Literal, NamedTuple

from dissectors.sppbtp import rules
from dissectors.toolkit import SIDES, Fault, Message, Side, opposite

Role = Literal["host", "guest"]
"""The memo's server and client, which some programs swap between the ends of the connection."""


class Phase(NamedTuple):
    sender: Role | None
    """The role that sends it, or None for whoever has the ball. A command with a role is sent once."""
    after: str | None


STEPS = {
    "HELO": Phase("host", None),
    "NAME": Phase("guest", "HELO"),
    "SERV": Phase("host", "NAME"),
    "BALL": Phase(None, "SERV"),
    "MISS": Phase(None, "SERV"),
    "DONE": Phase(None, "SERV"),
}


class Game:
    def __init__(self, *, from_start: bool) -> None:
        self.host: Side | None = None
        self.holder: Side | None = None
        self.left: dict[Side, int] = {}
        """The balls that are left, as far as each player was told. The proxy can make the two differ."""
        self.done: Side | None = None
        """Who has sent a DONE that awaits its QUIT."""
        self.done_in_order = False
        """Whether that DONE surely answered the last MISS."""
        self.quitter: Side | None = None
        self.names: dict[Side, str] = {}
        self.whole = from_start
        """Whether a command that wasn't seen wasn't sent."""
        self._said: set[str] = set()
        self.latest: dict[Side, str] = {}
        self._misses: Counter[Side] = Counter()
        self._finished = False
        self._instead_of_name: str | None = None
        """What the guest sent where its NAME was due."""

    def role(self, side: Side) -> Role | None:
        return None if self.host is None else "host" if side == self.host else "guest"

    def doubt_play(self) -> None:
        self.holder, self.left = None, {}

    def doubt_all(self) -> None:
        self.doubt_play()
        self.whole, self.done, self._instead_of_name = False, None, None

    def tell_balls(self, side: Side, balls: int) -> None:
        """`side` was sent this number in place of the one that SERV gave."""
        if self.left.pop(side, None) and balls > 0:
            self.left[side] = balls

    def awaited(self) -> tuple[Side, str] | None:
        """Who must speak next, and what it may say."""
        if self.done:
            return opposite(self.done), "QUIT"
        if self.holder:
            return self.holder, "DONE" if self.left.get(self.holder) == 0 else "BALL or MISS"
        if self.whole and "SERV" not in self._said:
            kind, host = next(name for name in STEPS if name not in self._said), self.host or "server"
            return host if STEPS[kind].sender == "host" else opposite(host), kind
        return None

    def refuse(self, side: Side) -> None:
        """`side` got ?ERR, and may send its command again or go on without it."""
        kind = self.latest.get(side)
        self._said.discard(kind or "")
        self.whole = self.whole and kind in rules.PLAY
        self.holder = None
        if kind != "BALL":
            self.left = {}
        if kind == "DONE":
            self.done = None

    def step(self, side: Side, message: Message) -> Fault | None:
        """Follow a command of STEPS, and return what is wrong with its place."""
        kind = self.latest[side] = message.type
        if self.done and self.done_in_order:
            self.doubt_all()
            return Fault(rules.AFTER_END, f"{kind} follows DONE; expected QUIT")
        early = self._order_fault(side, kind)
        if STEPS[kind].sender:
            self._introduce(side, message, in_order=early is None)
            return early
        fault = self._done(side) if kind == "DONE" else self._play(side, kind)
        return early or fault

    def _order_fault(self, side: Side, kind: str) -> Fault | None:
        sender, after = STEPS[kind]
        if kind == "HELO" and side == "server" and self.host == "client" and "NAME" not in self._said:
            # Both have greeted, and the fault was the client's.
            self.host, self.whole, self._instead_of_name = None, False, kind
            self._said.clear()
        if sender and self.host is None:
            self.host = side if sender == "host" else opposite(side)
        if sender and sender != self.role(side):
            text = f"{kind} comes from the {self.role(side)}; expected it from the {sender}"
        elif sender and kind in self._said:
            text = f"{kind} comes again; expected it once"
        elif kind == "SERV" and self._instead_of_name and "NAME" not in self._said:
            text = f"SERV answers a {self._instead_of_name}; expected ?ERR, as the guest has sent no NAME"
        elif after and after not in self._said and self.whole:
            first = next(name for name in STEPS if name not in self._said)
            text = f"{kind} comes too early; expected the {STEPS[first].sender}'s {first} first"
        else:
            return None
        if self.whole and self.role(side) == "guest" and self._said == {"HELO"}:
            self._instead_of_name = kind
        # The rest of an introduction that has gone wrong is anybody's guess.
        self.whole = False
        return Fault(rules.INTRODUCTION, text)

    def _introduce(self, side: Side, message: Message, *, in_order: bool) -> None:
        if STEPS[message.type].sender == self.role(side):
            self._said.add(message.type)
        if "name" in message.fields:
            self.names[side] = message.fields["name"]
        if message.type == "SERV":
            # After a loss or an early BALL, play may be under way already.
            fresh = in_order and not any(kind in rules.PLAY for kind in self.latest.values())
            balls = message.fields.get("balls", 0)
            self.holder = opposite(side) if fresh else None
            self.left = {"client": balls, "server": balls} if fresh and balls > 0 else {}

    def _play(self, side: Side, kind: str) -> Fault | None:
        other, fault = opposite(side), None
        if self.holder == other:
            fault = Fault(rules.TURN, f"{kind} while the {other} has the ball; expected to wait")
        elif self.left.get(side) == 0:
            fault = Fault(rules.BALL_COUNT, f"{kind} with no ball left; expected DONE")
        self.holder = other
        if fault:
            # The other's MISS may be what is missing, so the count is in doubt too.
            self.doubt_play()
        # A player who was told of fewer balls can only follow the other from here on.
        self.left = {one: left - (kind == "MISS") for one, left in self.left.items() if left}
        if kind == "MISS":
            self._misses[side] += 1
        return fault

    def _done(self, side: Side) -> Fault | None:
        in_turn, left = self.holder != opposite(side), self.left.get(side)
        answered = self.latest.get(opposite(side)) if self.holder == side else None
        self.done, self._finished = side, True
        self.done_in_order = answered == "MISS" and not any(self.left.values())
        self.doubt_play()
        if (left == 1 and in_turn) or (left is None and answered == "BALL"):
            self._misses[side] += 1
            return Fault(rules.DONE_FOR_MISS, "DONE while the ball is in play; expected MISS for it")
        if left:
            return Fault(
                rules.BALL_COUNT, f"DONE with {left} of the balls left; expected it after the last MISS"
            )
        if not in_turn:
            return Fault(rules.TURN, "DONE from the player who sent last; expected it in answer to a MISS")
        return None

    def result(self) -> str | None:
        if not (self._misses or self.quitter or self._finished):
            return None
        names = {side: self.names.get(side, side) for side in reversed(SIDES)}
        score = ", ".join(f"{name} {self._misses[opposite(side)]}" for side, name in names.items())
        if self._finished:
            return score
        return f"{score}; {names[self.quitter]} quit" if self.quitter else f"{score}; unfinished"
