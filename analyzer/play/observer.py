"""Follows a bot's match with the protocol's own session, to say when the other side stalls or abandons it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Concatenate, ParamSpec

from analyzer.net.wires import Wire
from analyzer.transport.stream import Closing
from analyzer.user_code import describe_failure
from dissectors.toolkit import SIDES, Link, Message, Piece, Protocol, Sample, Session, Side
from dissectors.toolkit.extras.endings import NO_MESSAGE, EndingWatch, duration

QUIET_SECONDS = 10.0
"""A bot that has heard nothing for this long says so, even where nobody has stalled."""

P = ParamSpec("P")


def _guarded(method: Callable[Concatenate[Observer, P], None]) -> Callable[Concatenate[Observer, P], None]:
    """A session that raises must not end a match that its bot can play."""

    @wraps(method)
    def call(self: Observer, /, *arguments: P.args, **named: P.kwargs) -> None:
        try:
            if not self.has_failed:
                method(self, *arguments, **named)
        except Exception as error:
            self.has_failed = True
            self.notice(f"the session failed, so stalls go unnoticed: {describe_failure(error)}")

    return call


class Observer:
    """`on_stall` is called when the other side has stalled the game. Times are the bot's."""

    def __init__(
        self, protocol: Protocol, side: Side, notice: Callable[[str], None], on_stall: Callable[[], None]
    ) -> None:
        self.notice = notice
        self.has_failed = False
        self._protocol, self._side, self._on_stall = protocol, side, on_stall
        self._games: dict[Hashable, tuple[Session, EndingWatch]] = {}
        self._links: dict[Wire, tuple[Link, Session, EndingWatch]] = {}
        self._heard: float | None = None
        """When the other side last spoke. None once its silence has been mentioned."""

    @property
    def ending(self) -> str:
        """How the other side has abandoned or stalled the game, if it has."""
        endings = [one for _, watch in self._games.values() for one in watch.standing if not self.has_failed]
        return next((one.finding.text for one in endings if one.peer.side != self._side), "")

    @_guarded
    def opened(self, wire: Wire, now: float) -> None:
        ends = (wire.local, wire.remote) if self._side == "client" else (wire.remote, wire.local)
        link = Link(len(self._links), wire.transport, *ends, from_start=True)
        # All the connections of a match are one game, unless the protocol has a game for each.
        key = link if self._protocol.session_key(link) is None else None
        if key not in self._games:
            session = self._protocol.session(self._protocol, len(self._games))
            self._games[key] = session, EndingWatch(session)
        session, watch = self._games[key]
        self._links[wire], self._heard = (link, session, watch), now
        session.joined(Sample(link, ()))
        session.opened(link, now)
        watch.opened(link, now)
        for end, unit in wire.end.handshake:
            session.control(link.peer(SIDES[end]), unit.type, unit.fields, now)

    @_guarded
    def said(self, wire: Wire, side: Side, piece: Piece, now: float) -> None:
        link, session, watch = self._links[wire]
        peer, session.latest_time = link.peer(side), now
        if side != self._side:
            self._heard = now
        if isinstance(piece, Message):
            watch.heard(peer, piece.type, now)
            session.message(peer, piece, now)
        else:
            session.data(peer, piece, now)
            watch.heard(peer, NO_MESSAGE, now)
        session.findings.clear()

    @_guarded
    def closed(self, wire: Wire, how: Closing, now: float) -> None:
        """The other side has closed, and the bot's end follows."""
        link, session, watch = self._links[wire]
        own = link.peer(self._side)
        session.latest_time = now
        if wire.goodbye:
            session.control(own.other, wire.goodbye.type, wire.goodbye.fields, now)
        for peer in (own.other, own):
            watch.closed(peer, how, now)
            session.closed(peer, how, now)

    @_guarded
    def check(self, now: float) -> None:
        before = self.ending
        for wire, (link, _, watch) in self._links.items():
            if wire.writable:
                watch.check(link, now)
        if (ending := self.ending) and ending != before:
            self._heard = None
            self.notice(ending)
            self._on_stall()
        elif self._heard is not None and now - self._heard > QUIET_SECONDS + 1:
            self.notice(
                f"nothing has come from the other side for {duration(now - self._heard)}; still waiting"
            )
            self._heard = None
