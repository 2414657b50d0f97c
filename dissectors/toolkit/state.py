"""The state of a connection: its phase, and the values that change how later messages are framed.

Each peer has a state of its own, which follows what that peer has sent and what was delivered to it. A
peer's bytes are read by its state, and bytes for a peer are written by its state. The two states differ
only once a proxy has dropped or changed a message that moves them. If the proxy drops the message that
turns compression on, it goes on to inflate what one peer sends, and to compress what the other does.
What a proxy did to a message is known only after it was read, both live and in a recording. So a session's
messages reach the receiver's state when the proxy has written them, or else before the next write is read.

The phase is in doubt where a capture begins or resumes, after a message that is out of phase, and always
on datagrams, which get lost and repeated. A message of another phase then shows where the connection
stands, and is no fault.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import inf
from typing import Any

from dissectors.toolkit.errors import DeclarationError, suggestion
from dissectors.toolkit.fields.base import Field, Values
from dissectors.toolkit.findings import SIDES, Side
from dissectors.toolkit.formats.message import Message
from dissectors.toolkit.peers import Peer, State

Transitions = Mapping[str, Mapping[type[Message], str | Callable[[Values], str | None]]]
"""For each phase, the messages that end it and the phase to which each leads."""

CONFIRMATIONS = 3
"""This many messages in a row must fit a phase that is in doubt before it is believed."""


class StateTable:
    """One protocol's phases and transitions, and the fields whose values its carriers follow."""

    def __init__(
        self,
        messages: Sequence[type[Message]],
        transitions: Transitions,
        followed: Iterable[Field[Any]],
        *,
        per_side: bool,
    ) -> None:
        self._transitions = transitions
        self._per_side = per_side
        self.phases = named_phases(transitions)
        self._known = {*self.phases, *(phase for one in messages for phase in one.declaration.phases)}
        fields = list(followed)
        self._followed = {one: [f for f in fields if f in one.declaration.fields] for one in messages}

    def state_of(self, peer: Peer) -> State:
        if peer.state is None:
            on_datagrams = peer.link.transport == "udp"
            is_late = not (peer.link.from_start or on_datagrams)
            # A game spends most of its time in its last phase.
            phase = self.phases[-1 if is_late else 0] if self.phases else ""
            peer.state = State(dict.fromkeys(SIDES, phase), inf if on_datagrams else CONFIRMATIONS * is_late)
        return peer.state

    def sent(self, sender: Peer, message: Message) -> None:
        """Let a message take effect. If the link defers delivery, its receiver has it only with `deliver`."""
        self._follow(self.state_of(sender), sender.side, message)
        if sender.link.defers_delivery:
            self.state_of(sender.other).arriving.append((message, message))
        else:
            self.delivered(sender, message)

    def on_its_way(self, sender: Peer, raw: bytes) -> Message | None:
        """The first message with these bytes that has been neither delivered nor replaced."""
        arriving = self.state_of(sender.other).arriving
        return next((sent for sent, coming in arriving if sent is coming and sent.raw == raw), None)

    def replace(self, sender: Peer, message: Message, other: Message | None) -> None:
        """A proxy delivers another message, or none, for one that is on its way."""
        arriving = self.state_of(sender.other).arriving
        index = next(index for index, (sent, _) in enumerate(arriving) if sent is message)
        arriving[index] = message, other

    def deliver(self, sender: Peer, last: Message | None = None, *, inclusive: bool = True) -> None:
        """Let the messages that are on their way reach the receiver: all, or those up to `last`."""
        arriving = self.state_of(sender.other).arriving
        count = len(arriving)
        if last is not None:
            count = next((index + inclusive for index, (sent, _) in enumerate(arriving) if sent is last), 0)
        for _ in range(count):
            if (message := arriving.popleft()[1]) is not None:
                self.delivered(sender, message)

    def delivered(self, sender: Peer, message: Message) -> None:
        self._follow(self.state_of(sender.other), sender.side, message)

    def lost(self, sender: Peer) -> None:
        """The capture lacks something, which may have changed the state."""
        for peer in (sender, sender.other):
            state = self.state_of(peer)
            state.doubt, state.has_gaps = max(state.doubt, CONFIRMATIONS), True

    def _follow(self, state: State, side: Side, message: Message) -> None:
        phase, own = state.phases[side], message.declaration.phases
        if own and phase not in own:
            was_certain, state.doubt = not state.doubt, max(state.doubt, CONFIRMATIONS)
            if was_certain:
                return
            phase = own[-1]
        elif own and state.doubt:
            state.doubt -= 1
        for field in self._followed.get(type(message), ()):
            if field.name in message.fields:
                state.values[field] = message.fields[field.name]
        target = self._transitions.get(phase, {}).get(type(message))
        if callable(target):
            target = self._choose(target, message)
        if (phase := target or phase) != state.phases[side]:
            state.phases.update(dict.fromkeys([side] if self._per_side else SIDES, phase))

    def _choose(self, choose: Callable[[Values], str | None], message: Message) -> str | None:
        try:
            phase = choose(message.fields)
        except (LookupError, TypeError):
            # A peer's bad value is reported already, and must not pass for the declaration's mistake.
            if message.faults:
                return None
            raise
        if phase is not None and phase not in self._known:
            hint = suggestion(str(phase), sorted(self._known))
            raise DeclarationError(
                f"transitions: {message.type} leads to {phase!r}, which is no phase.{hint}"
            )
        return phase


def named_phases(transitions: Transitions) -> list[str]:
    """The phases that a table names, in the order in which it first does."""
    named = (one for phase, exits in transitions.items() for one in (phase, *exits.values()))
    return list(dict.fromkeys(one for one in named if isinstance(one, str)))
