"""Going through a recording step by step: when to send, and what to wait for."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from math import inf

from analyzer.net.wires import now
from analyzer.proxy.relay.queues import OutputQueue
from analyzer.recordings.writes import Write
from analyzer.replay.leg import Leg
from analyzer.replay.live_run import LiveRun
from analyzer.replay.recording import RecordedAct, RecordedConnection
from analyzer.sessions.events import Event
from dissectors.toolkit import NetcordError, opposite

FIRST_CLIENT_SECONDS = 60.0
TIMEOUT_SECONDS = 10.0
CLOSE_SECONDS = 2.0
"""How long the live side gets to close where it did in the recording."""
RACE_SECONDS = 0.5
"""What a recording has this close together may come in the other order today."""
_WRITE_GAP, _ROUTINE_GAP = 0.01, 0.0005
"""Writes that were apart stay this far apart at any speed, or the receiver would read them as one."""
_POLL = 0.05


@dataclass(frozen=True)
class ReplayTiming:
    speed: float = 1.0
    """Infinite in lockstep."""
    timeout: float | None = None


class GaveUp(Exception):
    """The message says what never came."""


class Replayer:
    """`connect` makes a track's connection. A server has none, and waits for its clients."""

    def __init__(
        self,
        live: LiveRun,
        pace: ReplayTiming,
        connect: Callable[[RecordedConnection], Awaitable[None]] | None,
    ) -> None:
        self._live = live
        self._speed = pace.speed
        self._lockstep = pace.speed == inf
        self._timeout = pace.timeout or TIMEOUT_SECONDS
        self._first_timeout = pace.timeout or FIRST_CLIENT_SECONDS
        self._connect = connect
        self._start = live.recording.steps[0].act.time
        self._origin = now()
        """The time today of the recording's start. It slips when the live side is late."""
        self._done_until = self._start
        """The recorded time of the last thing that was done or waited for."""
        self._awaited: dict[Leg, float] = {}
        """Legs on which the other side has spoken since the last wait, and when it last did."""
        self._written: dict[Leg, tuple[float, float]] = {}
        """When we last wrote: in the recording, and today."""
        self._left: set[Leg] = set()
        self._lacks_client = False

    async def run(self) -> None:
        live = self._live
        try:
            for step in live.recording.steps:
                leg, act = live.legs[step.track], step.act
                if isinstance(act, Event) and act.kind == "open":
                    await self._open(leg, act.time)
                elif step.side != live.side:
                    self._expect(leg, step)
                elif isinstance(act, Write):
                    await self._write(leg, step, act)
                elif act.kind == "close":
                    await self._close(leg, act)
            await self._let_catch_up(live.recording.steps[-1].act.time)
            await self._await_deliveries()
        except GaveUp as reason:
            live.problems.append(str(reason))

    def clock(self, recorded: float) -> float:
        return max(self._origin + (recorded - self._start) / self._speed, now())

    async def _open(self, leg: Leg, time: float) -> None:
        is_first = not any(one.wire for one in self._live.legs.values())
        if self._connect:
            # A proxy may note a connection only after what the server said, elsewhere, on getting it.
            await self._until(
                lambda: all(map(self._has_come, self._awaited)), time - self._done_until + RACE_SECONDS
            )
            await self._sleep_until(self.clock(time))
            try:
                await self._connect(leg.track)
            except NetcordError as error:
                if is_first:
                    raise
                raise GaveUp(f"connection {leg.track.conn}: {error}") from None
        elif not leg.track.is_bare_udp or is_first:
            patience = self._first_timeout if is_first else 0 if self._lacks_client else self._patience(time)
            # A client's first datagram may come before or after its connection.
            legs = self._live.legs.values() if leg.track.is_bare_udp else [leg]
            if not await self._until(lambda: any(one.wire for one in legs), patience):
                reason = f"timed out after {patience:.3g} s waiting for connection {leg.track.conn}"
                if is_first:
                    raise NetcordError(reason)
                if leg.takes_turns:
                    raise GaveUp(reason)
                self._live.problems.append(
                    f"connection {leg.track.conn} never came; --conn N plays only some"
                )
                leg.is_lost = self._lacks_client = True
        else:
            return
        self._reached(time)

    def _expect(self, leg: Leg, step: RecordedAct) -> None:
        before = self._progress(leg)
        for event in step.events():
            leg.recorded.add(event)
        if self._progress(leg) != before:
            self._awaited[leg] = step.act.time

    def _progress(self, leg: Leg) -> object:
        return leg.recorded.all if self._lockstep else leg.recorded.cues

    async def _write(self, leg: Leg, step: RecordedAct, write: Write) -> None:
        live, wire = self._live, leg.wire
        events = [event for part in write.parts for event in part.chunk.events if event.kind != "absorbed"]
        is_upkeep = all(one.kind == "control" and not (one.message or one.is_closing) for one in events)
        if write.datagram is not None and is_upkeep:
            # The wire acknowledges and pings by itself.
            return
        events = [event for event in events if not event.is_routine_control]
        # A program can't have waited in the middle of a write, so its first message decides.
        first = events[0].message if events else None
        if self._lockstep or first is None or leg.hooks.waits(first):
            await self._await_cues()
        is_routine = all(event.message and event.message.is_routine() for event in events)
        is_farewell = any(event.is_closing for event in events)
        if is_farewell:
            await self._before_closing(leg, write.time)
        if not (leg.is_cut or (wire and not wire.writable)):
            then, today = self._written.get(leg, (-inf, -inf))
            gap = min(write.time - then, _ROUTINE_GAP if is_routine else _WRITE_GAP)
            await self._pause_until(max(self.clock(write.time), today + gap), leg)
        if not await self._until(lambda: not leg.is_congested, self._timeout):
            raise GaveUp(f"the {opposite(live.side)} stopped reading connection {leg.track.conn}")
        if leg.has_ended and not is_farewell:
            self._note_leaving(leg, write.time + RACE_SECONDS * is_routine)
        leg.play(write, self.clock)
        self._written[leg] = write.time, now()
        self._done_until = write.time

    def _note_leaving(self, leg: Leg, time: float) -> None:
        live = self._live
        is_early = time < min(*leg.closed_at.values(), live.recording.steps[-1].act.time + 1e-6)
        if is_early and not (leg.is_cut or leg in self._left):
            self._left.add(leg)
            if not self._may_leave(leg):
                live.problems.append(
                    f"the {opposite(live.side)} closed connection {leg.track.conn} "
                    f"while the {live.side} had more to say"
                )
        if all(one.has_ended for one in live.legs.values() if not one.track.is_bare_udp) and self._left:
            # Whoever is left can only be shutting down, so there is no pace to keep.
            self._speed = inf

    def _may_leave(self, leg: Leg) -> bool:
        focus = self._live.focus
        return focus.ignores("close") or (focus.free_play and leg.track.session in self._live.finished_games)

    async def _close(self, leg: Leg, event: Event) -> None:
        await self._before_closing(leg, event.time)
        if leg.relayed and event.details and leg.track.profile.socket == "tcp":
            leg.relayed.relay.closed(leg.our_end, event.details["how"], now())

    async def _before_closing(self, leg: Leg, time: float) -> None:
        """A program stops when it is hung up on, so it must first have had its say."""
        await self._let_catch_up(time)
        if leg.closed_at[opposite(self._live.side)] <= time:
            await self._until(lambda: leg.has_ended, min(self._timeout, CLOSE_SECONDS))
        elif not leg.has_ended:
            await self._pause_until(self.clock(time), leg)

    async def _await_cues(self) -> None:
        awaited, self._awaited = self._awaited, {}
        for leg, time in sorted(awaited.items(), key=lambda item: item[1]):
            # A server can't send a datagram before it knows where to.
            is_mute = leg.track.is_bare_udp and self._connect and not leg.has_sent
            if not (is_mute or leg.is_lost):
                await self._await_cue(leg, time)

    async def _await_cue(self, leg: Leg, time: float) -> None:
        live = self._live
        patience = self._patience(time)

        def is_settled() -> bool:
            return self._has_come(leg) or leg.has_ended

        await self._until(is_settled, patience / 2)
        heard = live.messages
        await self._until(is_settled, patience / 2)
        if self._has_come(leg):
            self._reached(time)
        elif leg.has_ended and live.focus.free_play and self._may_leave(leg):
            leg.is_lost = True
        elif not (leg.has_ended or leg.takes_turns) and (
            live.messages > heard or leg.live.cues.reaches(leg.recorded.cues)
        ):
            # The game has gone its own way: it is still talking, or only lockstep asked for more.
            leg.is_lost = True
            self._reached(time)
        else:
            other, played = opposite(live.side), time - self._start
            why = f"the {other} closed" if leg.has_ended else f"timed out waiting for the {other} on"
            raise GaveUp(f"stopped {played:.3f} s into the recording: {why} connection {leg.track.conn}")

    def _has_come(self, leg: Leg) -> bool:
        if self._lockstep:
            return leg.live.all.reaches(leg.recorded.all)
        return leg.live.cues.reaches(leg.recorded.cues)

    async def _let_catch_up(self, time: float) -> None:
        """What fails to come now is left to the comparison."""

        def stragglers() -> list[Leg]:
            legs = self._live.legs.values()
            over = {leg.track.session for leg in legs if leg.has_ended}
            return [
                leg
                for leg in legs
                if leg.wire
                and not (leg.is_lost or leg.has_ended or leg.live.all.reaches(leg.recorded.all))
                and not (leg.track.is_bare_udp and leg.track.session in over)
            ]

        await self._until(lambda: not stragglers(), self._patience(time))
        for leg in stragglers():
            leg.is_lost = True
        # The close of a stream may overtake the last datagrams.
        flows = [
            leg for leg in self._live.legs.values() if leg.track.profile.socket == "udp" and not leg.is_lost
        ]
        await self._until(lambda: all(leg.live.all.reaches(leg.recorded.all) for leg in flows), RACE_SECONDS)

    async def _await_deliveries(self) -> None:
        """What a rule has delayed is still to go, and the live side's last words still to come."""
        live = self._live
        outputs = self._outputs()
        await self._until(lambda: all(one.queue.due == inf and not one.overtaken for one in outputs), inf)
        closing = [leg for leg in live.legs.values() if leg.closed_at[opposite(live.side)] < inf]
        await self._until(lambda: all(leg.has_ended for leg in closing), min(self._timeout, CLOSE_SECONDS))

    def _patience(self, time: float) -> float:
        """A live program takes its time however fast we play, so what it took before is added."""
        queues = [output.queue for output in self._outputs()]
        dues = [queue.entries[-1].due for queue in queues if queue.entries and queue.entries[-1].due < inf]
        today = now()
        busy_until = max(today + time - self._done_until, self.clock(time), today)
        return self._timeout + busy_until - today + max(max(dues, default=today) - today, 0)

    def _outputs(self) -> list[OutputQueue]:
        return [one for leg in self._live.legs.values() if leg.relayed for one in leg.relayed.relay.outputs]

    def _reached(self, time: float) -> None:
        self._origin = max(self._origin, now() - (time - self._start) / self._speed)
        self._done_until = max(self._done_until, time)

    async def _sleep_until(self, time: float) -> None:
        await asyncio.sleep(max(time - now(), 0))

    async def _pause_until(self, time: float, leg: Leg) -> None:
        """Most of a long pause is cut short if the live side hangs up."""
        if (long_part := time - now() - CLOSE_SECONDS) > 0 and await self._until(
            lambda: leg.has_ended, long_part
        ):
            return
        await self._sleep_until(time)

    async def _until(self, condition: Callable[[], bool], seconds: float) -> bool:
        live = self._live
        deadline = now() + seconds
        while not condition():
            if (left := deadline - now()) <= 0:
                return False
            live.changed.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(left, _POLL)):
                    await live.changed.wait()
        return True
