"""The referee of one game, which may be spread over several connections or captured in one direction."""

from __future__ import annotations

from typing import Literal, NamedTuple

from dissectors.sppbtp import rules
from dissectors.sppbtp.game import STEPS, Game
from dissectors.sppbtp.habits import Habits
from dissectors.sppbtp.objections import Objections
from dissectors.sppbtp.syntax import HABITS, syntax_faults, version_number
from dissectors.toolkit import (
    SIDES,
    Alteration,
    Data,
    Dialect,
    Fault,
    Link,
    Message,
    Peer,
    Protocol,
    Sample,
    Session,
    Side,
    Turn,
    opposite,
)

LONGEST_EXCHANGE = 3
"""Commands on one connection, of a program that connects anew for each exchange."""
ANSWER_SECONDS = 10.0
"""The silence that is a stall where a program answers by itself."""
PLAYER_SECONDS = 30.0
"""The silence that is a stall where a person may have to press a key first."""
RALLY_SECONDS = 20.0
"""The least silence that is a stall while the ball is in flight."""
ROUND_TRIP_CELLS = 160
"""A ball crosses at most this many cells on its way to the bat and back, on a terminal of 80 columns."""
LONGEST_FLIGHT = 120.0


class Suspicion(NamedTuple):
    """A command came too early, unless the capture lacks what came before it."""

    side: Side
    fault: Fault
    may_resume: bool
    """Whether it could be the next exchange of a game that began on an earlier connection."""


class SppbtpSession(Session):
    def __init__(self, protocol: Protocol, number: int) -> None:
        super().__init__(protocol, number)
        self.habits: dict[Side, Habits] = {}
        """What the readers have learnt of each program, kept for its next connection."""
        self._link: Link | None = None
        self._connections = 0
        self._commands = 0
        """How many commands the latest connection has had."""
        self._closed: set[Side] = set()
        self._heard: set[Side] = set()
        self._improvising: set[Side] = set()
        """Whose latest words were no command, or are missing from the capture."""
        self._late_nul: set[Side] = set()
        """Whose first NUL came after its line had been shown, and so has had its own finding."""
        self._new_game(from_start=True)

    def _new_game(self, *, from_start: bool) -> None:
        self._game = Game(from_start=from_start)
        self._objections = Objections(self)
        self._hello: Message | None = None
        self._suspicion: Suspicion | None = None
        self._quit_time = 0.0
        self._heights: dict[Side, int] = {}
        """The net's height, as each player knows it."""
        self._derailed: set[Side] = set()
        """The players whom the proxy has led to speak out of order, which the other then can't follow."""
        self._since: float | None = None
        """When the latest command moved the game on."""
        self._flight: float | None = None
        """The seconds that the latest command's ball may take to come back, if that was a BALL."""
        self._slowest = 0.0
        """The longest that a player has taken to answer a BALL."""
        self._refused: Side | None = None
        """Who must get the game going again after an ?ERR."""

    def accepts(self, sample: Sample) -> float:
        first = b"".join(data for _, data, _ in sample.chunks if isinstance(data, bytes))[:4].upper()
        hopping = self._connections > 1
        brief = hopping or self._commands <= LONGEST_EXCHANGE
        if first == b"HELO" or not (self._closed or (hopping and first)):
            return 0
        if self._game.quitter:
            return hopping and sample.complete and first.decode("latin-1") not in STEPS
        if len(first) < 4 or not sample.link.from_start:
            return brief
        return 2 if first != b"NAME" or (self._hello and len(self._game.names) < 2) else 0

    def opened(self, link: Link, time: float) -> None:
        # The end of the last exchange may be waiting for a packet that the capture lacks, and a
        # connection in between may have been an exchange of which too little was captured.
        overtakes = self._link is not None and (not self._closed or link.number > self._link.number + 1)
        self._link, self._commands, self._closed = link, 0, set()
        self._connections += 1
        self._suspicion = None
        if overtakes or not link.from_start:
            self.lost(link.client, time)
        self._cast(link)

    def proxy_altered(self, receiver: Peer, alteration: Alteration) -> None:
        self._objections.altered(receiver.side, alteration)
        if (delivered := alteration.delivered) is None:
            return
        if delivered.type == "SERV":
            self._game.tell_balls(receiver.side, delivered.fields.get("balls", 0))
        elif delivered.type == "HELO":
            self._heights[receiver.side] = delivered.fields.get("net_height", 0)
        elif delivered.type == "BALL":
            self._flight = max(self._flight or 0.0, self._flight_time(delivered))

    def whose_turn(self, link: Link) -> Turn | None:
        game = self._game
        if link is not self._link or self._connections > 1 or game.quitter:
            return None
        if not (awaited := game.awaited() or (self._refused and (self._refused, "a command after the ?ERR"))):
            return None
        side, expected = awaited
        patience = PLAYER_SECONDS
        if expected in ("HELO", "NAME", "SERV", "DONE"):
            patience = ANSWER_SECONDS
        elif self._flight is not None:
            patience = max(RALLY_SECONDS, self._flight, 3 * self._slowest)
        expected += ", as the server speaks first" if expected == "HELO" else ""
        # A program may also be unable to go on with a value that the proxy has just given it.
        values = f"{game.latest.get(opposite(side))}.*"
        return Turn(link.peer(side), expected, patience, self._since, (*STEPS, "ERR", "QUIT", values))

    def ending_due(self, peer: Peer) -> str | None:
        game = self._game
        if peer.link is not self._link or self._connections > 1 or game.quitter or game.done:
            return None
        was_greeted = self._hello and game.host == "server" and peer.link.from_start
        may_hop = not was_greeted and self._commands <= LONGEST_EXCHANGE
        if may_hop or peer.side in self._improvising:
            # It may connect anew for each exchange, or have its own word for QUIT.
            return None
        # A close after the last MISS leaves no game unfinished, and has a rule of its own.
        return None if game.left.get(peer.side) == 0 else "QUIT"

    def has_returned(self, peer: Peer) -> bool:
        return self._connections > 1

    def dialect_found(self, peer: Peer, dialect: Dialect) -> None:
        if not (dialect.rule is rules.STRAY_NUL and peer.side in self._late_nul):
            super().dialect_found(peer, dialect)

    def lost(self, peer: Peer, time: float) -> None:
        self._game.doubt_all()
        # One gap may stand for several of this peer's turns.
        self._heard.discard(peer.side)
        self._improvising.add(peer.side)
        self._suspicion = None
        self._objections.debts.clear()
        self._refused = None

    def data(self, peer: Peer, data: Data, time: float) -> None:
        game = self._game
        if any(fault.rule is rules.FRAMING for fault in data.faults):
            self._heard.add(peer.side)
            if game.quitter or not data.raw.strip(b"\r\n\0"):
                return
            self._improvising.add(peer.side)
            self._objections.answer(peer, "data", time)
            in_turn = game.holder != peer.other.side
            self._objections.owe(peer, "bytes that are no command", time, awaited=in_turn)
            if in_turn:
                # It may have been this program's way to greet, or to pass or miss the ball.
                game.doubt_all()
        elif any(fault.rule is rules.STRAY_NUL for fault in data.faults):
            self._late_nul.add(peer.side)
        elif data.faults:
            self.lost(peer, time)

    def message(self, peer: Peer, message: Message, time: float) -> None:
        kind = message.type
        if peer.link is self._link:
            if not self._commands and self._connections > 1:
                self._reconnected(peer, kind)
            self._commands += 1
        self._heard.add(peer.side)
        self._improvising.discard(peer.side)
        if self._suspicion:
            self._review(self._suspicion, peer, kind)
        was_owed = peer.side in self._objections.debts
        self._objections.answer(peer, kind, time)
        faults = syntax_faults(message)
        for rule, text, field in faults:
            self.report(rule, peer, text, field, once=rule in HABITS)

        game = self._game
        if game.quitter:
            crossed = game.quitter != peer.side and time - self._quit_time <= rules.IN_FLIGHT
            if kind in STEPS and not crossed:
                text = f"{kind} follows QUIT; expected the close"
                if game.quitter == peer.side or not self.is_excused(rules.QUIT_DELAYED, peer, text):
                    self.report(rules.AFTER_END, peer, text, once=True)
        elif kind == "QUIT":
            self._leave(peer, time)
            game.quitter, game.done, self._quit_time = peer.side, None, time
        elif peer.link is not self._link:
            self.lost(peer, time)
        elif kind == "ERR":
            game.refuse(peer.other.side)
            self._refused, self._since, self._flight = peer.other.side if was_owed else peer.side, time, None
        else:
            errors = {fault.rule for fault in (*message.faults, *faults) if fault.rule.level == "error"}
            if errors - {rules.SPACING}:
                self._objections.owe(
                    peer, f"a malformed {kind}", time, awaited=game.holder != peer.other.side
                )
            self._step(peer, message, time)
            self._time_turn(message, time)

    def closed(self, peer: Peer, how: Literal["fin", "reset"], time: float) -> None:
        if peer.link is not self._link or peer.side in self._closed:
            return
        game, first = self._game, not self._closed
        self._closed.add(peer.side)
        if self._connections > 1 or peer.side not in self._heard or game.quitter:
            return
        if game.done == peer.other.side:
            if self._objections.debts.pop(peer.side, None):
                text = "closed without acknowledging DONE; expected QUIT, or ?ERR as it came out of turn"
                self.report(rules.MISSING_ERR, peer, text)
            elif game.done_in_order:
                self.report(rules.DONE_UNACKNOWLEDGED, peer, "closed after DONE; expected QUIT first")
        elif first and how == "fin" and not game.done:
            if game.left.get(peer.side) == 0 and game.holder == peer.side:
                self.report(rules.DONE_MISSING, peer, "closed after the last MISS; expected DONE")
            self._objections.answer(peer, "a close", time)
            self._leave(peer, time)

    def players(self) -> list[str]:
        return [self._game.names[side] for side in reversed(SIDES) if side in self._game.names]

    def result(self) -> str | None:
        if self._game.whole and not self._heard:
            return "nothing was said; the server must speak first, with HELO"
        return self._game.result()

    def _time_turn(self, message: Message, time: float) -> None:
        if self._flight is not None and self._since is not None:
            self._slowest = max(self._slowest, time - self._since)
        self._since, self._refused = time, None
        self._flight = self._flight_time(message) if message.type == "BALL" else None

    def _flight_time(self, ball: Message) -> float:
        rate = self._hello.fields.get("ticks_per_second", 0) if self._hello else 0
        ticks = min(max(ball.fields.get("xttm", 0), 0), 2**31)
        return min(ROUND_TRIP_CELLS * ticks / rate, LONGEST_FLIGHT) if rate > 0 else LONGEST_FLIGHT

    def _reconnected(self, peer: Peer, kind: str) -> None:
        link, game = peer.link, self._game
        if kind == "HELO":
            # A relay has to place a connection before it has said anything.
            self._connections = 1
            self._new_game(from_start=link.from_start)
        else:
            # Nothing would show that the capture lacks a whole connection, or the last words on one.
            game.whole = False
            if game.holder != peer.side:
                game.doubt_play()
            text = "the game goes on over a new connection; expected one connection for all of it"
            self.report(rules.RECONNECT, link.client, text, once=True)

    def _cast(self, link: Link) -> None:
        link.client.role, link.server.role = self._game.role("client"), self._game.role("server")

    def _leave(self, peer: Peer, time: float) -> None:
        if peer.other.side in self._heard:
            self._objections.give_up(peer.other, time)

    def _review(self, suspicion: Suspicion, peer: Peer, kind: str) -> None:
        one_game = not suspicion.may_resume or kind in rules.GREETINGS or self._commands > LONGEST_EXCHANGE
        if one_game and len(self._heard) == 2:
            self._suspicion = None
            self.report(suspicion.fault.rule, peer.link.peer(suspicion.side), suspicion.fault.text)

    def _step(self, peer: Peer, message: Message, time: float) -> None:
        game, kind, other = self._game, message.type, peer.other.side
        if other not in self._heard:
            game.doubt_play()
        if kind == "HELO" and peer.side == "client" and game.host is None and peer.link.from_start:
            self.report(rules.ROLES, peer, "the side that connected sends HELO; expected the listener to")
        fault = game.step(peer.side, message)
        if STEPS[kind].sender:
            self._cast(peer.link)
        if fault and other in self._heard:
            self._blame_order(peer, kind, fault, time)
        elif fault and fault.rule is rules.INTRODUCTION and not self._suspicion:
            opens_game = kind in rules.GREETINGS or (kind == "SERV" and peer.side == "server")
            self._suspicion = Suspicion(peer.side, fault, self._commands == 1 and not opens_game)
        elif kind in rules.PLAY:
            self._objections.hasten(other, time)
        if 0 in game.left.values():
            self.exercised.update((rules.BALL_COUNT, rules.DONE_MISSING))
        self._compare_with_hello(peer, message)

    def _blame_order(self, peer: Peer, kind: str, fault: Fault, time: float) -> None:
        rule, text, _ = fault
        if self.is_excused(rule, peer, text):
            self._derailed.add(peer.side)
        elif not (peer.other.side in self._derailed and self.is_excused(rule, peer, text, peer.other)):
            self.report(rule, peer, text)
            if kind == "SERV" and peer.side in self._objections.debts:
                # This error already says that ?ERR was due, and an objection to it would help nobody.
                del self._objections.debts[peer.side]
            else:
                self._objections.owe(peer, f"a {kind} out of turn", time, awaited=False)

    def _compare_with_hello(self, peer: Peer, message: Message) -> None:
        offered = self._hello.fields if self._hello and not self._hello.faults else {}
        if message.type == "HELO":
            self._hello = message
            self._heights = dict.fromkeys(SIDES, 0 if message.faults else message.fields["net_height"])
        elif message.type == "NAME":
            ours, theirs = (version_number(one.get("version", "")) for one in (message.fields, offered))
            if ours and theirs and ours != theirs:
                text = f"version {ours} meets {theirs}, so both must use {min(ours, theirs)}"
                self.report(rules.VERSIONS_DIFFER, peer, text, "version")
        elif message.type == "BALL":
            position, height = message.fields.get("net_position", 0), self._heights.get(peer.side, 0)
            if position < 0 or 0 < height < position:
                expected = f"0 to {height}, the net's height" if height > 0 else "0 or more"
                text = f"net_position is {position}; expected {expected}"
                self.report(rules.NET_POSITION, peer, text, "net_position", once=True)
