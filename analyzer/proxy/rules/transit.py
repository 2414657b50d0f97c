"""One message on its way through the proxy, and all that can be done to it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from random import Random
from typing import Any, NamedTuple

from analyzer.languages.field_names import find, value_at
from analyzer.languages.formatting import format_value
from analyzer.languages.rules import MAX_DELAY
from analyzer.sessions.delivered import lone_message
from analyzer.sessions.events import Event, Interference
from analyzer.transport.stream import Closing
from dissectors.toolkit import (
    SIDES,
    EncodeError,
    Message,
    NetcordError,
    Peer,
    Side,
    UndeclaredMessage,
    opposite,
)
from dissectors.toolkit.paths import Path, leaves

Content = Message | bytes | dict[str, Any] | list[Any]
"""A dict or a list is a message as plain JSON."""


class Injection(NamedTuple):
    content: Message | bytes
    to: Side
    source: str


class Decision:
    """What has been decided about one message, for the relay to carry out."""

    # Most messages are only edited or delayed, so the rest of a decision costs nothing until it is set.
    seconds = 0.0
    dropped = False
    copies = 1
    piece_size = 0
    reordered = False
    held = False
    held_by = ""
    ending: Closing | None = None
    ended_by = ""
    injections: tuple[Injection, ...] = ()
    is_simple = True
    """Whether it is still one write, in its turn."""
    actions: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    source = ""
    """The rule or plugin whose turn it is."""
    stream: Callable[[], Random]

    def __init__(self, event: Event) -> None:
        self.event = event
        self.message = event.message
        self.raw = event.raw

    @property
    def only_dropped(self) -> bool:
        return self.dropped and not (self.injections or self.ending)

    def did(self, action: str) -> None:
        if action not in self.actions:
            self.actions += (action,)
        if self.source not in self.sources:
            self.sources += (self.source,)

    def edited_event(self) -> Event:
        """The event as later rules see it."""
        event = self.event
        if self.raw is event.raw:
            return event
        kind = event.kind if event.kind == "control" else "data" if self.message is None else "message"
        edited = Event(
            kind, event.time, event.frame, event.channel, event.peer, self.raw, self.message, event.details
        )
        edited.no, edited.role, edited.findings = event.no, event.role, event.findings
        edited.unit = event.unit
        return edited

    def interference(self) -> Interference | None:
        if not self.sources:
            return None
        notes = [*self.notes, f"{self.seconds * 1000:,.0f} ms"] if self.seconds else [*self.notes]
        if self.dropped or self.held:
            return Interference([*self.actions], [*self.sources], None, None, notes)
        return Interference([*self.actions], [*self.sources], self.raw, self.message, notes)


class Transit:
    """What a plugin is handed, and what a rule acts on. Nothing is sent until all have had their turn."""

    __slots__ = ("_decision",)

    def __init__(self, decision: Decision) -> None:
        self._decision = decision

    @property
    def message(self) -> Message | None:
        """The message with the edits so far, or None for bytes that are no message."""
        return self._decision.message

    @property
    def raw(self) -> bytes:
        return self._decision.raw

    @property
    def sender(self) -> Side:
        return self._decision.event.peer.side

    @property
    def role(self) -> str | None:
        """The sender's part in the game, such as `player1`, once known."""
        return self._decision.event.role

    @property
    def transport(self) -> str:
        """`tcp` or `udp`."""
        return self._decision.event.channel.transport

    @property
    def conn(self) -> int:
        return self._decision.event.channel.link.number

    @property
    def time(self) -> float:
        """When it arrived, in seconds since 1970."""
        return self._decision.event.time

    @property
    def random(self) -> Random:
        """Seeded, and private to this plugin, connection and direction."""
        return self._decision.stream()

    def get(self, path: str, default: Any = None) -> Any:
        """The value at a path such as `players[0].hp`, or a list if it leads to several."""
        return value_at(self._decision.message, path, default)

    def set(self, paths: Mapping[Any, Any] | None = None, /, **changes: Any) -> None:
        """Change fields, and no other bit. A value that doesn't fit raises EncodeError.

        `set({"players[0].hp": 1})` changes what the paths lead to.
        """
        self._edit({**paths, **changes} if paths and changes else paths or changes)
        self._decision.did("set")

    def mutate(self, field: Path | str | None = None) -> str | None:
        """Put a boundary value at this path, or in any field. Returns `NAME=VALUE`, or None if none fits."""
        if (message := self._decision.message) is None:
            return None
        if field is not None:
            places = find(message, Path.parse(field) if isinstance(field, str) else field)
        elif declared := message.declaration.visible:
            places = [(Path([name]), value) for name, value in message.fields.items() if name in declared]
        else:
            places = list(leaves(message.shown_fields()))
        random = self.random
        for path, old in random.sample(places, len(places)):
            values = [value for value in message.boundaries(path) if value != old]
            for value in random.sample(values, len(values)):
                try:
                    self._edit({path: value})
                except EncodeError:
                    continue
                self._decision.did("mutate")
                return f"{path}={format_value(value, message.field_at(path))}"
        return None

    def replace(self, content: Content) -> None:
        """Deliver this instead. A message is written in the dialect of the one that it replaces."""
        content = self._built(content, self._decision.event.peer)
        if isinstance(content, Message):
            self._decision.message = in_dialect(
                content, self._decision.message.codec.dialect if self._decision.message else None
            )
            self._decision.raw = self._decision.message.raw
        else:
            self._decision.raw = _checked_bytes(content)
            event = self._decision.event
            self._decision.message = lone_message(self._decision.raw, event.channel, event.peer)
        self._decision.did("replace")

    def drop(self) -> None:
        """Later rules and plugins don't see it."""
        self._decision.dropped, self._decision.is_simple = True, False
        self._decision.did("drop")

    def delay(self, seconds: float) -> None:
        """Deliver it this long after it arrived. On TCP, nothing overtakes it."""
        if not 0 <= seconds <= MAX_DELAY:
            raise NetcordError(f"a delay is from 0 to {MAX_DELAY:.0f} seconds, not {seconds}")
        self._decision.seconds += seconds
        self._decision.did("delay")

    def duplicate(self) -> None:
        self._decision.copies += 1
        self._decision.is_simple = False
        self._decision.did("duplicate")

    def reorder(self) -> None:
        """Deliver it after the sender's next message."""
        self._decision.reordered, self._decision.is_simple = True, False
        self._decision.did("reorder")

    def split(self, size: int) -> None:
        """Write it in pieces of this many bytes."""
        if not isinstance(size, int) or size < 1:
            raise NetcordError(f"a piece is at least 1 byte, not {size!r}")
        self._decision.piece_size, self._decision.is_simple = size, False
        self._decision.did("split")

    def hold(self) -> None:
        """Keep it until the user forwards or drops it."""
        self._decision.held, self._decision.is_simple = True, False
        self._decision.held_by = self._decision.source
        self._decision.did("hold")

    def inject(self, content: Content, to: Side | None = None) -> None:
        """Send something more, which no rule or plugin sees. It goes to `to`, or else the way that such
        a message always goes, or else the way that this one does."""
        if to not in (None, *SIDES):
            raise NetcordError(f'to is "client" or "server", not {to!r}')
        sender, peer = None, self._decision.event.peer
        content = self._built(content, peer.other if to == peer.side else peer)
        if isinstance(content, Message):
            sender = content.declaration.sender
        else:
            content = _checked_bytes(content)
        self._decision.injections += (
            Injection(content, to or opposite(sender or self.sender), self._decision.source),
        )
        self._decision.is_simple = False

    def close(self) -> None:
        """Close the connection in good order, after this message."""
        self._decision.ending, self._decision.is_simple = "fin", False
        self._decision.ended_by = self._decision.source
        self._decision.did("close")

    def reset(self) -> None:
        """Reset the connection, after this message."""
        self._decision.ending, self._decision.is_simple = "reset", False
        self._decision.ended_by = self._decision.source
        self._decision.did("reset")

    def note(self, text: str) -> None:
        """Show a remark under this message in the timeline."""
        self._decision.notes += (str(text),)
        if self._decision.source not in self._decision.sources:
            self._decision.sources += (self._decision.source,)

    def _built(self, content: Content, sender: Peer) -> Message | bytes:
        if not isinstance(content, dict | list):
            return content
        if (protocol := self._decision.event.channel.protocol) is None:
            raise EncodeError("the connection's protocol isn't known, so only bytes can be sent")
        return protocol.from_json(content, sender)

    def _edit(self, changes: Mapping[Any, Any]) -> None:
        if (message := self._decision.message) is None:
            raise EncodeError("these bytes are no message, and have no fields")
        is_flat = changes.keys() <= message.fields.keys()
        self._decision.message = message.replace(**changes) if is_flat else message.edit(changes)
        self._decision.raw = self._decision.message.raw


def in_dialect(message: Message, dialect: Any) -> Message:
    if dialect is None or message.codec.dialect is dialect or isinstance(message, UndeclaredMessage):
        return message
    return message.build(message.fields, dialect)


def _checked_bytes(content: object) -> bytes:
    if not isinstance(content, bytes | bytearray | memoryview):
        raise NetcordError(
            f"only a Message, bytes, a dict or a list can be sent, not {type(content).__name__}"
        )
    return bytes(content)
