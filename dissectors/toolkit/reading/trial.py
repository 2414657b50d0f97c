"""A trial reading: what some bytes would be in one dialect. Readers compare trials to choose a dialect."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

from dissectors.toolkit.fields.base import Incomplete
from dissectors.toolkit.formats.message import Message

Stop = Literal["end", "limit", "incomplete", "unknown", "refused"]
"""A trial stops at the end of the bytes, at its limit, inside a message, at bytes that begin no message, or
at a message that its caller refuses."""


class Trial(NamedTuple):
    messages: list[Message]
    end: int
    """The last of the messages ends at this offset."""
    stop: Stop


def run_trial(
    read: Callable[[bytes, int, int], Message | None],
    data: bytes,
    start: int,
    limit: int,
    accepts: Callable[[Message], bool] | None,
) -> Trial:
    messages: list[Message] = []
    position = start
    while position < min(len(data), start + limit):
        try:
            message = read(data, position, len(data))
        except Incomplete:
            return Trial(messages, position, "incomplete")
        if message is None or not message.raw:
            return Trial(messages, position, "unknown")
        if accepts and not accepts(message):
            return Trial(messages, position, "refused")
        messages.append(message)
        position += len(message.raw)
    return Trial(messages, position, "end" if position >= len(data) else "limit")
