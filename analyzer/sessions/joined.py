"""Sessions that span connections which come and go, as those of a game that polls do.

Such a session is one link, with one reader for the carrier that joins it. Each TCP connection that bears
part of it has a decoder of its own, whose stack ends in that shared reader:

    connection 0   http ────────┐
    connection 1   http ────────┼─ engineio ─ socketio
    connection 2   websocket ───┘
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable, Iterable

from analyzer.sessions.events import JoinedSession
from analyzer.sessions.registry import Registry
from analyzer.sessions.settings import Choice
from dissectors.toolkit import Link, Protocol, forget_oldest
from dissectors.toolkit.carrying.carrier import Carrier, Unit

JOINED_SESSIONS = 4096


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
            forget_oldest(self._sessions, JOINED_SESSIONS)
            return self._sessions[place], is_new
        return None, False

    def _protocol_on(self, carrier: Carrier, choice: Choice | None) -> Protocol | None:
        """A session's first request has no message to detect a protocol by, so the likeliest is taken."""
        if isinstance(choice, Protocol) and (carrier.name in choice.transports or not choice.declared):
            return choice if carrier.name in choice.transports or "udp" in choice.transports else None
        riders = [one for one in self._registry if carrier.name in one.transports]
        riders.sort(key=lambda one: one.name not in self._registry.added)
        return None if choice else riders[0] if riders else self._registry.unknown_payloads.get(carrier.name)


def _place(carrier: Carrier, name: Hashable, link: Link) -> Hashable:
    """A capture on both sides of a proxy has each key twice. The host may vary, as localhost's does."""
    return carrier.name, name, link.server.address.port
