"""Sessions that span connections which come and go, as those of a game that polls do.

Such a session is one link, with one reader for the carrier that joins it. Each TCP connection that bears
part of it has a decoder of its own, whose stack ends in that shared reader:

    connection 0   http ────────┐
    connection 1   http ────────┼─ engineio ─ socketio
    connection 2   websocket ───┘
"""

from __future__ import annotations

import copy
from collections import OrderedDict
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING

from analyzer.sessions.carried import CarriedDecoder
from analyzer.sessions.events import Channel, Event, Game
from analyzer.sessions.registry import Registry
from analyzer.sessions.settings import Choice
from analyzer.sessions.steps import Step
from analyzer.transport.stream import Closing
from dissectors.toolkit import Fault, Link, Protocol
from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.carrying.stack import Layer
from dissectors.toolkit.carrying.unit import Unit

if TYPE_CHECKING:
    from analyzer.sessions.engine import Engine

JOINED_SESSIONS = 4096


class JoinedSession:
    def __init__(self, carrier: Carrier, link: Link, protocol: Protocol) -> None:
        self.link = link
        self.protocol = protocol
        self.game: Game | None = None
        """It is made in the turn of the session's first event, so that games are numbered in order."""
        self.is_open = self.is_closed = False
        self.layer = Layer(carrier, link)

    def layer_for(self, client_end: int) -> Layer:
        """The shared layer, for a connection whose client is this end."""
        layer = copy.copy(self.layer) if client_end else self.layer
        layer.client_end = client_end
        return layer


class JoinedSessions:
    """The sessions by key. One stays here after its close, since a last poll may be answered later."""

    def __init__(self, registry: Registry) -> None:
        self.carriers = [one for one in registry.carriers if type(one).key is not Carrier.key]
        self._registry = registry
        self._sessions: OrderedDict[Hashable, JoinedSession] = OrderedDict()

    def find(self, carrier: Carrier, units: Iterable[Unit], link: Link) -> JoinedSession | None:
        """The known session that one of these units names."""
        keys = filter(None, map(carrier.key, units)) if carrier in self.carriers else ()
        return next((self._sessions.get(_place(carrier, key.name, link)) for key in keys), None)

    def of(self, unit: Unit, link: Link, choice: Choice | None) -> tuple[JoinedSession | None, bool]:
        """The session of a unit on this link, if it has one, and whether that is new."""
        for carrier in self.carriers:
            key = unit.layer.carrier.name in carrier.runs_on and carrier.key(unit)
            if not (key and (protocol := self._protocol_on(carrier, choice))):
                continue
            place = _place(carrier, key.name, link)
            if is_new := key.opens or place not in self._sessions:
                own = Link(link.number, carrier.name, link.client.address, link.server.address, key.opens)
                self._sessions[place] = JoinedSession(carrier, own, protocol)
            self._sessions.move_to_end(place)
            if len(self._sessions) > JOINED_SESSIONS:
                self._sessions.popitem(last=False)
            return self._sessions[place], is_new
        return None, False

    def _protocol_on(self, carrier: Carrier, choice: Choice | None) -> Protocol | None:
        """A session's first request has no message to detect a protocol by, so the likeliest is taken."""
        if isinstance(choice, Protocol) and (carrier.name in choice.transports or not choice.declared):
            return choice if carrier.name in choice.transports or "udp" in choice.transports else None
        riders = [one for one in self._registry if carrier.name in one.transports]
        return None if choice else riders[0] if riders else self._registry.unknown_payloads.get(carrier.name)


def _place(carrier: Carrier, name: Hashable, link: Link) -> Hashable:
    """A capture on both sides of a proxy has each key twice. The host may vary, as localhost's does."""
    return carrier.name, name, link.server.address.port


class JoinedDecoder(CarriedDecoder):
    """One connection's part of a session. The session opens and closes once, whatever its connections do."""

    def __init__(self, engine: Engine, channel: Channel, events: list[Event], recognised: int) -> None:
        super().__init__(engine, channel, events, recognised)
        assert channel.joined is not None
        self.joined = channel.joined

    def open(self, time: float, frame: int) -> None:
        if not self.joined.is_open:
            self.joined.is_open = True
            super().open(time, frame)
            # Nothing says when the session is over, so it would be watched for ever.
            self.engine.watched.pop(self, None)

    def run(self, step: Step) -> None:
        if step.call != "joined":
            super().run(step)
            return
        end, unit, _ = step.arguments
        self.open(step.time, step.frame)
        units = list(self._stack.lift(end, [unit], step.time, self._recognised))
        self._take(end, units, step.time, step.frame)
        if any(one.closing for one in units) and not self.joined.is_closed:
            self.joined.is_closed = True
            self._close(end, "fin", (), step.time, step.frame)
            super().finish(step.time, step.frame)

    def close(self, end: int, how: Closing, time: float, frame: int, faults: Sequence[Fault] = ()) -> None:
        if not self.joined.layer.reader.is_polled:
            self.joined.is_closed = True
            super().close(end, how, time, frame, faults)

    def finish(self, time: float, frame: int) -> None:
        if not self.joined.layer.reader.is_polled:
            super().finish(time, frame)
