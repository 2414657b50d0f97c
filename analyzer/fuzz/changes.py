"""The changes that a case makes to one message: to its values, to its bytes, or to how it is delivered."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from dissectors.toolkit import EncodeError, Message
from dissectors.toolkit.fields.computed import Checksum
from dissectors.toolkit.paths import Path


class SetValue(NamedTuple):
    path: Path
    value: Any


class Remove(NamedTuple):
    path: Path


class Splice(NamedTuple):
    """Other bytes in place of some. With `on_wire`, they are those of its frame, whose length then lies."""

    start: int
    stop: int
    data: bytes
    about: str
    """What that does, in words that follow the message's name."""
    path: Path = Path()
    on_wire: bool = False
    is_respelling: bool = False
    """Whether the message still says the same."""


class SplitWrite(NamedTuple):
    """It is sent in writes of this size, or with `once` in two of which the first has this size."""

    size: int
    once: bool = True
    path: Path = Path()


class JoinWrites(NamedTuple):
    """It shares a write with the next message."""

    path: Path = Path()


Change = SetValue | Remove | Splice | SplitWrite | JoinWrites
END = 1 << 62


def changed(message: Message | None, raw: bytes, changes: Sequence[Change]) -> bytes | None:
    """The payload, with its lengths and checksums mended. None if its format can't carry the changes."""
    for change in changes:
        if isinstance(change, SetValue | Remove):
            try:
                raw, message = _edited(message, change) if message is not None else (None, None)  # type: ignore[assignment]
            except Exception:
                # A codec may raise anything for a value of a kind that its field would have refused.
                return None
            if not isinstance(raw, bytes):
                return None
        elif isinstance(change, Splice) and not change.on_wire:
            raw, message = _mended(message, spliced(raw, change), change), None
    return raw


def spliced(data: bytes, change: Splice) -> bytes:
    return data[: change.start] + change.data + data[change.stop :]


def _edited(message: Message, change: SetValue | Remove) -> tuple[bytes, Message | None]:
    try:
        if isinstance(change, SetValue):
            edited = message.edit({change.path: change.value})
            return edited.raw, edited
        if len(change.path) == 1 and message.declaration.fields:
            edited = message.replace(**{str(change.path[0]): None})
            return edited.raw, edited
    except EncodeError:
        pass
    # The declaration refuses it, and yet the notation may be able to write it.
    raw = message.codec.edit(message, _with(message.fields, change.path, change))
    return raw, message.codec.decode(raw, 0, len(raw)) if not message.declaration.fields else None


def _with(owner: Any, steps: Sequence[Any], change: SetValue | Remove) -> Any:
    copy = owner.copy()
    if len(steps) > 1:
        copy[steps[0]] = _with(owner[steps[0]], steps[1:], change)
    elif isinstance(change, SetValue):
        copy[steps[0]] = change.value
    else:
        del copy[steps[0]]
    return copy


def _mended(message: Message | None, raw: bytes, change: Splice) -> bytes:
    """The message with the checksums that its new bytes need, unless one of those is what was changed."""
    if message is None or not any(isinstance(one, Checksum) for one in message.declaration.fields):
        return raw
    for span in message.spans():
        start, stop = span.start // 8, (span.start + span.bits) // 8
        if isinstance(span.field, Checksum) and (stop <= change.start or start >= change.stop):
            start += (len(raw) - len(message.raw)) * (start >= change.stop)
            due = span.field.due(raw, start, message.codec.dialect)
            raw = raw[:start] + due + raw[start + len(due) :]
    return raw
