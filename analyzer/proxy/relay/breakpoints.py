"""The messages that `hold` has stopped."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from analyzer.languages.composing import read_content
from analyzer.languages.formatting import format_message
from analyzer.languages.json_form import patched
from analyzer.languages.messages import Draft
from analyzer.proxy.relay.context import RelayContext
from analyzer.proxy.relay.forwarder import Forwarder
from analyzer.proxy.relay.queues import OutputQueue, QueueEntry, joined
from analyzer.proxy.relay.rebuilding import Redo
from analyzer.proxy.rules.transit import Decision, in_dialect
from dissectors.toolkit import Message, NetcordError, Peer, Side

Show = Callable[[int, Message | bytes, list[str], str, float, list[str]], None]
"""Makes the event for something that the proxy has sent."""


class HeldMessage(NamedTuple):
    number: int
    conn: int
    sender: Side
    text: str
    """The message as it would be typed, or `hex:` and its bytes. `forward` takes an edit of this."""
    rule: str
    time: float
    raw: bytes = b""


class _Stop(NamedTuple):
    held: HeldMessage
    forwarder: Forwarder
    output: OutputQueue
    entry: QueueEntry
    decision: Decision
    redo: Redo | None
    show: Show


class Breakpoints:
    """A held message is shown at once, as not delivered. Forwarding it makes a second event, which has
    the actions `inject` and `hold`. On TCP, what follows a held message waits behind it."""

    def __init__(self, notice: Callable[[str], None]) -> None:
        self._stops: dict[int, _Stop] = {}
        self._numbered = 0
        self._notice = notice

    def held(self) -> list[HeldMessage]:
        return [stop.held for stop in self._stops.values()]

    def add(
        self,
        forwarder: Forwarder,
        output: OutputQueue,
        entry: QueueEntry,
        decision: Decision,
        redo: Redo | None,
        show: Show,
    ) -> None:
        event = decision.event
        self._numbered += 1
        text = format_message(decision.message) if decision.message else f"hex:{decision.raw.hex()}"
        held = HeldMessage(
            self._numbered,
            forwarder.relay.number,
            event.peer.side,
            text,
            decision.held_by,
            event.time,
            decision.raw,
        )
        if not self._stops:
            self._notice(f"holding the {held.sender}'s {text[:80]}; `netcord inject --release` forwards it")
        self._stops[held.number] = _Stop(held, forwarder, output, entry, decision, redo, show)

    def forward(self, number: int, text: str | None, now: float) -> None:
        """Deliver it, or `text` in its place. If the text is refused, the message stays held."""
        held, forwarder, output, entry, decision, redo, show = self._find(number)
        relay, wire = forwarder.relay, entry.data
        content = decision.message or decision.raw
        if text is not None and text != held.text:
            typed = read_content(text, relay.channel.protocol, relay.chain.vocabulary)
            content = _edited(decision.message, typed, relay.peer(forwarder.end))
            raw = content.raw if isinstance(content, Message) else content
            wire = joined(redo([raw], now)) if redo else raw
        del self._stops[number]
        note = f"held for {now - held.time:.1f} s"
        show(forwarder.end, content, ["inject", "hold"], held.rule, now, [note])
        output.queue.let_go(entry, wire, now)
        output.advance(now)

    def drop(self, number: int, now: float) -> None:
        _, _, output, entry, _, redo, _ = self._find(number)
        del self._stops[number]
        output.queue.let_go(entry, joined(redo([], now)) if redo else None, now)
        output.advance(now)

    def of(self, relay: RelayContext) -> list[int]:
        return [number for number, stop in self._stops.items() if stop.forwarder.relay is relay]

    def forget(self, relay: RelayContext) -> None:
        """Its connection is ending, and what was held is lost."""
        for number in self.of(relay):
            _, _, output, entry, *_ = self._stops.pop(number)
            if entry in output.queue.entries:
                output.queue.let_go(entry, None, 0.0)

    def _find(self, number: int) -> _Stop:
        if number not in self._stops:
            raise NetcordError(f"no message number {number} is held; its connection may have ended")
        return self._stops[number]


def _edited(old: Message | None, new: Message | Draft | bytes, sender: Peer) -> Message | bytes:
    """Where only values differ, the other bits are kept."""
    if isinstance(new, Draft):
        if old and new.type == old.type and new.values.keys() == old.shown_fields().keys():
            return patched(old, new.values)
        new = new.build(sender)
    if old is None or isinstance(new, bytes):
        return new
    if type(old) is type(new) and old.type == new.type and old.fields.keys() == new.fields.keys():
        return old.replace(**{name: value for name, value in new.fields.items() if value != old.fields[name]})
    return in_dialect(new, old.codec.dialect)
