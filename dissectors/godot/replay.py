"""Replaying Godot, whose peer ids are drawn anew for each connection and turn up in names and values."""

from __future__ import annotations

import contextlib
import random
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dissectors.godot.codec import SERVER, GodotMessage
from dissectors.godot.packet import ADDRESSES
from dissectors.toolkit import EncodeError, Message, Replay, Side

LEAST_SOUGHT = 100_000
"""A smaller id would be found among a game's other numbers. The engine draws one once in 20,000 times."""
_NUMBER = re.compile(r"(?<![0-9])[0-9]{6,10}(?![0-9])")


class GodotReplay(Replay):
    def __init__(self, side: Side, ours: Sequence[Message], theirs: Sequence[Message]) -> None:
        super().__init__(side, ours, theirs)
        self._live: dict[int, int] = {}
        """The live id that stands for each recorded one."""
        self._recorded: dict[int, int] = {}
        self._counted: dict[str, int] = {}
        """The recorded tick of the SYNC that has just come. It counts frames, so it is never the same."""

    def _pair(self, recorded: int, live: int) -> None:
        if recorded != live and min(recorded, live) > SERVER:
            self._live[recorded], self._recorded[live] = live, recorded

    def greeting(self, type: str, recorded: dict[str, Any]) -> dict[str, Any]:
        """A server refuses a client whose id another one has."""
        if type != "CONNECT":
            return recorded
        self._pair(recorded["data"], live := random.randrange(LEAST_SOUGHT, 1 << 31))
        return {**recorded, "data": live}

    def greeted(self, type: str, live: Mapping[str, Any], recorded: Mapping[str, Any]) -> None:
        if type == "CONNECT":
            self._pair(recorded["data"], live["data"])

    def heard(self, live: Message, recorded: Message | None) -> Sequence[Message]:
        if recorded and live.type in ("PEER_ID", "ADD_PEER") and "peer" in live.fields:
            self._pair(recorded.fields["peer"], live.fields["peer"])
        self._counted = {"tick": recorded.fields["tick"]} if recorded and "tick" in recorded.fields else {}
        return []

    def is_cue(self, message: Message, earlier: int) -> bool:
        """Calls come at any rate, so only a method's first is awaited. Other clients may be absent today."""
        if message.is_routine() or "from_peer" in message.fields or message.type in ("ADD_PEER", "DEL_PEER"):
            return False
        return not earlier or message.type in ("SIMPLIFY_PATH", "CONFIRM_PATH", "AUTH")

    def outgoing(self, message: Message, clock: Callable[[float], float]) -> Sequence[Message]:
        if self._live and isinstance(message, GodotMessage):
            with contextlib.suppress(EncodeError):
                return [self._renumbered(message)]
        return [message]

    def incoming(self, live: Message) -> Message:
        if not ((self._recorded or self._counted) and isinstance(live, GodotMessage)):
            return live
        fields = _translated(live.fields, self._recorded) | self._counted
        return live.codec.named(live.type, fields, live.raw, live.faults)

    def _renumbered(self, message: GodotMessage) -> Message:
        """Only its own bytes change. A path that it refers to was changed when that was announced."""
        changes, head = {}, {}
        for part in message.codec.unpack(message.raw)[0].parts:
            if part.form == "peer":
                # A negative target means every peer but that one.
                value = self._live.get(abs(part.value), abs(part.value)) * (1 if part.value > 0 else -1)
            else:
                value = _translated(part.value, self._live)
            if part.place and repr(value) != repr(part.value):
                changes[part.place] = value
            elif part.name in (*ADDRESSES, "node") and value != part.value:
                head[part.name] = value
        edited = message.edit(changes)
        return edited.codec.reread(edited.codec.edit(edited, edited.fields | head))


def _translated(value: Any, ids: Mapping[int, int]) -> Any:
    if isinstance(value, dict):
        return {_translated(key, ids): _translated(inner, ids) for key, inner in value.items()}
    if isinstance(value, list):
        return [_translated(inner, ids) for inner in value]
    if isinstance(value, str):
        return _NUMBER.sub(lambda number: str(ids.get(int(number[0]), number[0])), value)
    return ids.get(value, value) if type(value) is int and value >= LEAST_SOUGHT else value
