"""The live half of a replay: it takes what the program says, and keeps the two transcripts."""

from __future__ import annotations

import asyncio
from collections import Counter
from math import inf

from analyzer.diff.focus import Focus
from analyzer.diff.transcript import Transcript
from analyzer.net.profiles import Profile
from analyzer.net.wires import Wire, now
from analyzer.proxy.relay.core import ProxyCore
from analyzer.replay.leg import Leg
from analyzer.replay.recording import Recording
from analyzer.sessions.events import Channel, Event, Game
from analyzer.transport.stream import Closing
from dissectors.toolkit import Replay, Side, Transport, opposite
from dissectors.toolkit.carrying.carrier import Unit

PROBE_SECONDS = 0.1
"""A first connection that is gone this soon without a word was only checking that the port is open."""


class LiveRun:
    """The `WireHandler` of the wires. Give its `take` the proxy core's events."""

    def __init__(
        self, recording: Recording, side: Side, focus: Focus, expected: Transcript, heard: Transcript
    ) -> None:
        self.recording = recording
        self.side = side
        self.focus = focus
        self.expected, self.heard = expected, heard
        self.core: ProxyCore
        self.changed = asyncio.Event()
        self.problems: list[str] = []
        """Departures that no message shows."""
        self.broken_rules: Counter[str] = Counter()
        """The live side's errors, but for those of a kind that the recorded side made too."""
        self.messages = 0
        self.finished_games: set[Game | Channel] = set()
        """The recorded sessions whose live game has come to its end."""
        self._excused: set[str] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._by_number: dict[int, Leg] = {}
        self._unconfirmed: Wire | None = None
        self._ended: set[Game | Channel] = set()
        """The sessions whose end the capture has."""
        self._is_over = False
        kind = recording.protocol.replay if recording.protocol else Replay
        hooks = {
            session: kind(side, said[side], said[opposite(side)])
            for session, said in recording.said().items()
        }
        opens = {
            step.track: step.act
            for step in recording.steps
            if isinstance(step.act, Event) and step.act.kind == "open"
        }
        self.legs = {
            track: Leg(track, side, hooks[track.session], focus, expected.talk_of(opens[track]))
            for track in recording.tracks
        }
        heard.talks = {leg.track.conn: leg.live_talk for leg in self.legs.values()}
        self._study()

    def attach(self, core: ProxyCore) -> None:
        self.core, core.scheduler.on_due = core, self._set_alarm

    def next_way(self, transport: Transport) -> Profile:
        """How to speak to the next client."""
        leg = self._free_leg(transport)
        return leg.track.profile if leg else self.recording.profile(transport)

    def opened(self, wire: Wire) -> None:
        self._confirm()
        is_bare = wire.profile.socket == "tcp" and not wire.opening
        if self.side == "server" and is_bare and not self._by_number:
            self._unconfirmed = wire
            wire.socket.listener = self
            asyncio.get_running_loop().call_later(PROBE_SECONDS, self._confirm)
        else:
            self._assign(wire)

    def hear(self, data: bytes) -> None:
        """The first connection has spoken, so it is a client."""
        wire = self._unconfirmed
        assert wire is not None
        socket = wire.socket
        self._confirm()
        socket.listener.hear(data)

    def hear_end(self, how: Closing) -> None:
        wire, self._unconfirmed = self._unconfirmed, None
        if wire:
            wire.socket.listener = wire
            wire.close()
            wire.hear_end(how)

    def _free_leg(self, transport: Transport) -> Leg | None:
        return next(
            (one for one in self.legs.values() if not one.wire and one.track.transport == transport), None
        )

    def _confirm(self) -> None:
        wire, self._unconfirmed = self._unconfirmed, None
        if wire:
            wire.socket.listener = wire
            self._assign(wire)

    def _assign(self, wire: Wire) -> None:
        leg = self._free_leg(wire.transport)
        if leg is None or self._is_over:
            if not self._is_over and len(self.problems) < 10:
                self.problems.append(f"{wire.remote} made a connection that the recording doesn't have")
            wire.close()
            return
        leg.connect(wire, self.core)
        assert leg.relayed is not None
        self._by_number[leg.relayed.relay.number] = leg
        self.core.log.flush()
        early, leg.early = leg.early, []
        for play in early:
            play()
        self.changed.set()

    def received(self, wire: Wire, units: list[Unit]) -> None:
        """The relay has decoded them already."""

    def closed(self, wire: Wire, how: Closing) -> None:
        self.changed.set()

    def take(self, events: list[Event]) -> None:
        for event in events:
            leg, side, message = (
                self._by_number.get(event.channel.link.number),
                event.peer.side,
                event.message,
            )
            if leg is None or event.injected:
                continue
            self.broken_rules.update(self._errors(event) - self._excused)
            if message and leg.hooks.ends_game(message):
                self.finished_games.add(leg.track.session)
            if side != self.side:
                if message:
                    self.messages += 1
                    counterparts = leg.counterparts[message.type]
                    for answer in leg.hooks.heard(message, counterparts.popleft() if counterparts else None):
                        asyncio.get_running_loop().call_soon(leg.answer, answer)
                    message = leg.hooks.incoming(message)
                elif (unit := event.unit) and unit.handshake:
                    key = 1 - leg.our_end, unit.layer.carrier.name, unit.type
                    if recorded := leg.track.firsts.get(key):
                        leg.hooks.greeted(unit.type, unit.fields, recorded.fields)
                leg.live.add(event)
                if self._is_past_the_end(leg):
                    continue
            if not (message and leg.hooks.skips(message)):
                self.heard.add(event, (leg.live_talk, side), message)
        self.changed.set()

    def finish(self) -> None:
        self.core.finish(now())
        self._is_over = True
        if self._timer:
            self._timer.cancel()
        self.heard.finish()

    def _errors(self, event: Event) -> set[str]:
        """The rules that the side which we don't play has broken."""
        return {one.rule for one in event.findings if one.level == "error" and one.peer != self.side}

    def _is_past_the_end(self, leg: Leg) -> bool:
        """Where the capture stops in mid-game, it says nothing of what should come next."""
        theirs = opposite(self.side)
        return leg.track.session not in self._ended and (
            leg.live_talk.directions[theirs].length >= leg.recorded_talk.directions[theirs].length > 0
        )

    def _study(self) -> None:
        for step in self.recording.steps:
            leg = self.legs[step.track]
            for event in step.events():
                self._excused |= self._errors(event)
                if event.is_closing:
                    leg.closed_at[step.side] = min(leg.closed_at[step.side], event.time)
                    self._ended.add(step.track.session)
                if event.message and step.side != self.side:
                    leg.counterparts[event.message.type].append(event.message)
                if not (event.message and leg.hooks.skips(event.message)):
                    self.expected.add(event, (leg.recorded_talk, step.side))
        self.expected.finish()

    def _set_alarm(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self.core.scheduler.due < inf and not self._is_over:
            self._timer = asyncio.get_running_loop().call_later(self.core.scheduler.due - now(), self._ring)

    def _ring(self) -> None:
        self.core.scheduler.advance(now())
        self._set_alarm()
