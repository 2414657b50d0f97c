"""What the relays of one session share, where that session spans several connections."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable

from analyzer.proxy.relay.forwarder import Forwarder
from analyzer.proxy.relay.rebuilding import RebuildState
from analyzer.proxy.rules.handlers import Handler, HandlerState
from analyzer.sessions.events import JoinedSession
from analyzer.sessions.joined import JOINED_SESSIONS
from dissectors.toolkit import Message

Inject = Callable[[int, Message | bytes, float, str], tuple[bytes, bool]]


class JoinedRelay:
    def __init__(
        self, session: JoinedSession, forwarders: tuple[Forwarder, Forwarder], inject: Inject
    ) -> None:
        self.session = session
        self.states: dict[Handler, HandlerState] = {}
        self.progress = (RebuildState(), RebuildState())
        self.forwarders, self.inject = forwarders, inject
        """These belong to the connection that the session has moved to. While it polls, any will do."""

    @property
    def is_owing(self) -> bool:
        """Whether the proxy has something to add to the session's next traffic."""
        writers = self.session.layer.writers
        return any(one and one.rewrites for one in writers) or any(one.is_owing for one in self.progress)


class JoinedRelays:
    def __init__(self) -> None:
        self.owing: set[JoinedRelay] = set()
        """While there are any, no request may pass unread, since it could be one of theirs."""
        self._all: OrderedDict[JoinedSession, JoinedRelay] = OrderedDict()

    def join(
        self, session: JoinedSession, forwarders: tuple[Forwarder, Forwarder], inject: Inject
    ) -> JoinedRelay:
        joined = self._all.get(session) or self._all.setdefault(
            session, JoinedRelay(session, forwarders, inject)
        )
        self._all.move_to_end(session)
        if len(self._all) > JOINED_SESSIONS:
            self.owing.discard(self._all.popitem(last=False)[1])
        return joined

    def update(self, joined: JoinedRelay, now: float) -> None:
        """Call this after anything has passed in the session, or has been added to it."""
        if joined.session.is_closed:
            self._all.pop(joined.session, None)
        if joined.session.is_closed or not joined.is_owing:
            self.owing.discard(joined)
            return
        self.owing.add(joined)
        for forwarder in joined.forwarders:
            if forwarder.rebuilder and not forwarder.relay.is_over:
                forwarder.relay.scheduler.wake(forwarder, max(forwarder.rebuilder.due, now))
