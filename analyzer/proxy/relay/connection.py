"""One connection through the proxy, without I/O. End 0 is the client, and end 1 the server."""

from __future__ import annotations

import typing
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from analyzer.proxy.relay.additions import Additions
from analyzer.proxy.relay.lane import Lane
from analyzer.sessions.decoder import Decoder
from analyzer.sessions.events import Channel
from analyzer.sessions.websocket_decoder import WebSocketDecoder
from analyzer.transport.stream import Closing
from analyzer.user_code import describe_failure
from dissectors.toolkit import Link, Peer, Protocol
from dissectors.toolkit.peers import Address

if TYPE_CHECKING:
    from analyzer.proxy.relay.switchboard import Switchboard
    from analyzer.proxy.rules.handlers import Handler, HandlerState


class Ends(typing.Protocol):
    """The two sockets, or whatever stands for them. These are called at any time, not only from within
    `Relay.feed`: also by a timer, an injection or another connection. They must not call back."""

    def write(self, end: int, data: bytes) -> None:
        """Send one write or datagram to this end."""

    def close(self, end: int, how: Closing) -> None:
        """After what was written, stop writing to this end (it may still send), or reset it."""

    def pause(self, end: int, paused: bool) -> None:
        """Stop reading from this end, or go on."""

    def done(self) -> None:
        """The last call: let go of both, after what was written."""


class Relay:
    """Made by `Switchboard.open`. Times are seconds since 1970, and never go back."""

    def __init__(
        self,
        board: Switchboard,
        ends: Ends,
        transport: Literal["tcp", "udp"],
        addresses: tuple[Address, Address],
        now: float,
        websocket: bool,
    ) -> None:
        self.board = board
        self.ends = ends
        self.transport = transport
        self.addresses = addresses
        self.is_over = False
        self.is_websocket = websocket
        self.states: dict[Handler, HandlerState] = {}
        self.connection = board.engine.open(
            transport, *addresses, transport == "tcp", now, board.next_frame()
        )
        self.number = self.connection.origin.number
        self.lanes = (Lane(self, 0), Lane(self, 1))
        self._has_ended = [False, False]
        self.additions = Additions(self)
        self._is_broken = False
        """Whether the protocol's own code has failed, so that only bytes are relayed from now on."""
        self._complaints: set[str] = set()
        self._stand_in: Decoder | None = self._new_stand_in(now)
        """Until the protocol is known, this cuts the traffic into writes or frames for the rules."""
        self._decoder = self._stand_in

    @property
    def channel(self) -> Channel:
        return self._decoder.channel

    def peer(self, end: int) -> Peer:
        return self._decoder.directions[end].peer

    def pending(self, end: int) -> int:
        """How many of this end's bytes are in no event yet."""
        decoder = self._decoder
        if isinstance(decoder, WebSocketDecoder):
            return decoder.layer.pending(end)
        reader = decoder.directions[end].reader
        return reader.pending if reader else 0

    def feed(self, end: int, data: bytes, now: float) -> None:
        """This end has sent some bytes of a stream, or one datagram."""
        board, lane = self.board, self.lanes[end]
        if self.additions.has_closed or self.is_over:
            return
        if not board.chain.is_watching[end] and lane.is_clear:
            self.ends.write(1 - end, data)
            board.postpone(self, end, data, now)
            if board.chain.active:
                # Now, while the receiver is busy, and not when its answer waits for the rules.
                board.catch_up()
        else:
            if board.backlog:
                board.catch_up()
            self.decode(end, data, now, board.admit(self, end, data, now), is_sent=False)

    def observe(self, end: int, data: bytes, now: float) -> None:
        """Decode and record bytes that the driver has delivered itself, such as a WebSocket's upgrade."""
        self.board.postpone(self, end, data, now)

    def closed(self, end: int, how: Closing, now: float) -> None:
        """This end has sent its FIN, or has been reset or lost. A reset may follow a FIN."""
        if self.is_over or (how == "fin" and self._has_ended[end]):
            return
        self._has_ended[end] = True
        board, lane = self.board, self.lanes[end]
        board.catch_up()
        if not self.additions.has_closed:
            frame = board.next_frame()
            if board.recorder:
                board.recorder.closed(self.number, end, how, now)
            self._call_decoder(self.connection.close, end, how, now, frame)
            board.route(now)
            lane.give_up_waiting(now)
        if how == "reset":
            board.breakpoints.forget(self)
            self.lanes[1 - end].outlet.abandon()
        if (how == "reset" or not self.additions.has_closed) and not self.is_over:
            lane.outlet.close(how, now, now)

    def blocked(self, end: int, is_blocked: bool) -> None:
        """This end has stopped taking what is written to it, or takes it again."""
        outlet = self.lanes[1 - end].outlet
        outlet.is_blocked = is_blocked
        outlet.regulate()

    def finish(self, now: float) -> None:
        """End it here and now, as when a UDP flow is forgotten. What is still queued is lost."""
        if self.is_over:
            return
        self.board.catch_up()
        self._call_decoder(self.connection.finish, now, self.board.frame)
        self.board.route(now)
        self.additions.show_closes(now)
        self.is_over = True
        for lane in self.lanes:
            lane.outlet.abandon()
        self.board.remove(self)
        self.ends.done()

    # The rest is for the switchboard and the lanes.

    def decode(self, end: int, data: bytes, now: float, frame: int, *, is_sent: bool) -> None:
        board, lane = self.board, self.lanes[end]
        lane.frame, lane.time = frame, now
        if self._stand_in is None:
            try:
                self.connection.feed(end, data, now, frame)
            except Exception as error:
                self._give_up_decoding(error)
        else:
            self._call_decoder(self.connection.feed, end, data, now, frame)
        if self._stand_in is None:
            board.route(now, None if is_sent else lane, data)
            return
        board.route(now)
        self._stand_in.feed(end, data, now, frame)
        events = board.scratch.drain()
        lane.take(events, None if is_sent else data, now)
        board.publish(events if self._is_broken else [])

    def review(self) -> None:
        """Start to use the real decoder, if the protocol has become known."""
        if self._stand_in and not self._is_broken and (decoder := self.connection.decoder):
            self._stand_in, self._decoder = None, decoder
            self.is_websocket = isinstance(decoder, WebSocketDecoder)
            if self.board.recorder:
                self.board.recorder.decoded(decoder.channel, max(lane.time for lane in self.lanes))
            for lane in self.lanes if not self.is_websocket else ():
                lane.give_up_waiting(lane.time)
        self.additions.show_overdue()

    def assume(self, protocol: Protocol, now: float) -> None:
        """Stop waiting for detection, as the user has named the protocol."""
        settings = self.board.chain.settings
        if self.is_undecided:
            forced, settings.forced = settings.forced, protocol
            is_websocket = self.is_websocket or (self.transport == "tcp" and "tcp" not in protocol.transports)
            self._call_decoder(self.connection.announce, now, websocket=is_websocket, tls=self.connection.tls)
            settings.forced = forced
            self.board.route(now)

    @property
    def is_undecided(self) -> bool:
        return self._stand_in is not None and not self._is_broken

    def deliver_ending(self, end: int, how: Closing, now: float) -> None:
        if self.transport == "tcp":
            self.ends.close(end, how)
        if all(lane.outlet.is_closed for lane in self.lanes):
            self.board.finish_soon(self, now)

    def complain(self, text: str) -> None:
        if text not in self._complaints and len(self._complaints) < 16:
            self._complaints.add(text)
            self.board.notice(f"connection {self.number}: {text}")

    def dialect(self, end: int) -> object:
        """The dialect in which the other end is used to being spoken to."""
        channel, directions = self.channel, self._decoder.directions
        if channel.protocol is None:
            return None
        spoken = [name for names in channel.game.dialects.values() for name in names] if channel.game else []
        return (
            channel.protocol.fixed_dialect
            or directions[end].dialect
            or directions[1 - end].dialect
            or next(iter(spoken), None)
        )

    def _call_decoder(self, call: Callable[..., None], *arguments: object, **options: object) -> None:
        if self._is_broken:
            return
        try:
            call(*arguments, **options)
        except Exception as error:
            self._give_up_decoding(error)
        if self._stand_in:
            self.review()

    def _give_up_decoding(self, error: Exception) -> None:
        now = max(lane.time for lane in self.lanes)
        self.complain(f"decoding failed, so only bytes are relayed from here on: {describe_failure(error)}")
        engine = self.board.engine
        engine.events[:] = [event for event in engine.events if event.channel.link.number != self.number]
        engine.undecided.pop(self.connection, None)
        engine.watched.pop(self._decoder, None)
        for end in (0, 1):
            engine.waiting.pop((self._decoder, end), None)
        self._is_broken, self.is_websocket = True, False
        self._stand_in = self._decoder = self._new_stand_in(now)
        self.review()
        for lane in self.lanes:
            lane.give_up_waiting(now)

    def _new_stand_in(self, now: float) -> Decoder:
        link = Link(self.number, "websocket" if self.is_websocket else self.transport, *self.addresses, True)
        channel = Channel(link, self.transport, "ws" if self.is_websocket else None, opened=now)
        if self.is_websocket:
            return WebSocketDecoder(self.board.scratch, channel, upgraded=True)
        return Decoder(self.board.scratch, channel)
