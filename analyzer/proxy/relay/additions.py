"""What the proxy itself sends on a connection, injections and closes, and the events that show them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from analyzer.proxy.rules.transit import Decision, in_dialect
from analyzer.sessions.delivered import lone_message
from analyzer.sessions.events import Event, Interference
from analyzer.transport.stream import Closing
from analyzer.user_code import describe_failure
from dissectors.toolkit import SIDES, Message

if TYPE_CHECKING:
    from analyzer.proxy.relay.connection import Relay
    from analyzer.proxy.relay.lane import Lane


class Additions:
    """Each seems to the receiver to come from the other peer, whose `end` it is given."""

    def __init__(self, relay: Relay) -> None:
        self.has_closed = False
        self._relay = relay
        self._board = relay.board
        self._closes: list[Event] = []
        self._unshown: list[Event] = []
        """Injections, while detection keeps back the events before them."""

    def inject(
        self, end: int, content: Message | bytes, now: float, source: str = "", due: float | None = None
    ) -> tuple[bytes, bool]:
        """Returns its bytes, and False if they wait for the end of a message, or for a poll.

        With `due`, the lane is between two messages just now, whatever it may hold of a third.
        """
        self._board.catch_up()
        joined = self._relay.joined
        is_polled = bool(joined and joined.session.layer.reader.is_polled)
        if joined and joined.relay is not self._relay and not is_polled:
            return joined.relay.additions.inject(end, content, now, source)
        lane = self._relay.lanes[end]
        if isinstance(content, Message):
            content = in_dialect(content, self._relay.dialect(end))
        raw = content.raw if isinstance(content, Message) else content
        trigger = self._board.trigger
        if self._relay.reliable and trigger and not trigger.unit and isinstance(content, bytes):
            # A rule for datagrams injects a datagram.
            lane.outlet.send(raw, due or now, now)
            is_sent = True
        else:
            opposite = self._relay.lanes[1 - end].rebuilder
            writes = lane.rebuilder.new(content, now, opposite) if lane.rebuilder else [raw]
            is_sent = not is_polled and lane.inject(writes, due, now)
        if joined:
            self._board.joined.update(joined, now)
        self.show(end, content, ["inject"], source, now)
        return raw, is_sent

    def follow_up(self, lane: Lane, decision: Decision, due: float, now: float) -> None:
        """Carry out what a message has set off."""
        self._board.trigger = decision.event
        for content, to, source in decision.injections:
            end = 1 - SIDES.index(to)
            try:
                self.inject(end, content, now, source, due if end == lane.end else None)
            except Exception as error:
                self._relay.complain(f"`{source}` injected nothing: {describe_failure(error)}")
        self._board.trigger = None
        if decision.ending:
            self._close(decision.ending, decision.ended_by, due, now)

    def show(
        self,
        end: int,
        content: Message | bytes,
        actions: list[str],
        source: str,
        now: float,
        notes: Sequence[str] = (),
    ) -> None:
        relay, board = self._relay, self._board
        raw, message = (content, None) if isinstance(content, bytes) else (content.raw, content)
        event = Event("data", now, board.frame, relay.channel, relay.peer(end), raw, message)
        event.proxy = Interference(actions, [source] if source else [], raw, message, [*notes])
        relay.connection.altered(end, content, event.proxy, now, board.frame)
        if relay.is_undecided and not relay.joined and relay.connection in board.engine.undecided:
            self._unshown.append(event)
            if board.recorder:
                board.recorder.added(event)
        else:
            board.add_event(self._decoded(event))

    def take_overdue(self) -> list[Event]:
        """The injections that can now be shown, among the events that detection had kept back."""
        relay = self._relay
        if not self._unshown or (relay.is_undecided and relay.connection in self._board.engine.undecided):
            return []
        unshown, self._unshown = self._unshown, []
        return [self._decoded(event) for event in unshown]

    def show_closes(self, now: float) -> None:
        """The connection is over, so they have been carried out."""
        for event in self._closes:
            event.time, event.frame, event.channel = now, self._board.frame, self._relay.channel
            self._board.add_event(event)

    def _decoded(self, event: Event) -> Event:
        assert event.proxy is not None
        event.channel, event.peer = self._relay.channel, self._relay.peer(SIDES.index(event.peer.side))
        if message := event.message or lone_message(event.raw, event.channel, event.peer):
            event.kind, event.message, event.proxy.message = "message", message, message
        return event

    def _close(self, how: Closing, source: str, due: float, now: float) -> None:
        relay, self.has_closed = self._relay, True
        self._board.breakpoints.forget(relay)
        for lane in relay.lanes:
            relay.connection.altered(lane.end, b"", Interference(["close"], [], b""), now, self._board.frame)
            if lane.rebuilder and how == "fin":
                lane.inject(lane.rebuilder.close(now), due, now)
        if relay.reliable and relay.reliable.intercepts and how == "fin":
            relay.reliable.close(now)
            return
        for lane in relay.lanes:
            if how == "fin" and lane.outlet.is_closing:
                continue
            lane.outlet.close(how, due, now)
            if relay.transport == "tcp":
                event = Event("close", now, 0, relay.channel, relay.peer(lane.end), details={"how": how})
                event.proxy = Interference(["close" if how == "fin" else "reset"], [source], None)
                self._closes.append(event)
