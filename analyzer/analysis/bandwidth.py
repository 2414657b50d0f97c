"""Where one session's bytes go: by direction, type and field, and over time.

Finding a message's fields costs far more than decoding it. So once a type has been seen often, only a sample
of its messages is taken apart, and each of those stands for the bytes since the one before.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

from analyzer.analysis.entities import identity
from analyzer.analysis.field_costs import Cost, field_costs
from analyzer.analysis.rhythm import Slots
from analyzer.sessions.events import Event, Meter
from dissectors.toolkit import SIDES, Message, Side

EXACT_MESSAGES = 1000
"""How many messages of a type are taken apart before sampling begins."""
LARGE_BYTES = 512
"""Towards that, a message counts once more for each so many bytes."""
THOROUGH_SESSIONS = 8
"""Later sessions of a capture begin sampling after `FEW_MESSAGES`."""
FEW_MESSAGES = 32
FIELDS = 200
"""How many fields of each type are counted apart. Any more share one entry."""
REMEMBERED_MESSAGES = 1024
UNDECODED = "(undecoded)"
OTHER_FIELDS = "(other)"

Record = dict[str, Any]


class _Field:
    def __init__(self) -> None:
        self.sizes = Slots()
        self.repeated = 0.0
        self.is_comparable = self.has_changed = False


class _Type:
    def __init__(self) -> None:
        self.count = 0
        self.sizes = Slots()
        self.fields: defaultdict[str, _Field] = defaultdict(_Field)
        self.effort = 0
        self.to_skip = 0
        self.skipped_bytes = 0
        self.is_sampled = False

    def measure(self, costs: Mapping[Hashable, Cost], before: Mapping[Hashable, Cost], time: float) -> None:
        weight = (1 + 8 * self.skipped_bytes / (sum(cost.bits for cost in costs.values()) or 1)) / 8
        self.skipped_bytes = 0
        for key, (name, bits, content) in costs.items():
            field = self.fields[name if name in self.fields or len(self.fields) < FIELDS else OTHER_FIELDS]
            field.sizes.add(time, bits * weight)
            if content is not None:
                field.is_comparable = True
                if earlier := before.get(key):
                    if earlier.content == content:
                        field.repeated += bits * weight
                    else:
                        field.has_changed = True


class _Direction:
    def __init__(self) -> None:
        self.types: defaultdict[str, _Type] = defaultdict(_Type)
        self.peak = self._second = self._in_second = 0

    def add(self, name: str, size: int, time: float) -> _Type:
        if int(time) > self._second:
            self._second, self._in_second = int(time), 0
        self._in_second += size
        self.peak = max(self.peak, self._in_second)
        kind = self.types[name]
        kind.count += 1
        kind.sizes.add(time, size)
        return kind


class Bandwidth:
    """Give `add` the events of one session. `ordinal` says how many sessions were measured before it."""

    def __init__(self, ordinal: int = 0) -> None:
        self._start: float | None = None
        self._duration = 0.0
        self._exact = EXACT_MESSAGES if ordinal < THOROUGH_SESSIONS else FEW_MESSAGES
        self._directions = {side: _Direction() for side in SIDES}
        self._layers: dict[str, None] = {}
        self._channel: object = None
        self._latest: dict[Hashable, Message | dict[Hashable, Cost]] = {}
        """The last message of each type about each thing on each connection, or its costs if it has them."""
        self._random: random.Random | None = None

    def add(self, event: Event) -> None:
        if self._start is None:
            self._start = event.time
        if (channel := event.channel) is not self._channel:
            self._channel = channel
            is_secure = channel.is_secure
            self._layers.update(dict.fromkeys(("tls",) * is_secure + channel.layers))
        if not event.raw or event.injected:
            return
        time = self._duration = max(self._duration, event.time - self._start)
        side, message = event.peer.side, event.message
        if message is not None:
            kind = self._directions[side].add(message.type, len(event.raw), time)
            key = (channel.link.number, side, message.type, _subject(message))
            self._take_apart(kind, message, key, time)
        elif event.kind == "data":
            self._directions[side].add(UNDECODED, len(event.raw), time)

    def _take_apart(self, kind: _Type, message: Message, key: Hashable, time: float) -> None:
        before = self._latest.pop(key, {})
        if len(self._latest) == REMEMBERED_MESSAGES:
            del self._latest[next(iter(self._latest))]
        kind.effort += 1 + len(message.raw) // LARGE_BYTES
        if kind.to_skip:
            kind.to_skip -= 1
            kind.skipped_bytes += len(message.raw)
            kind.is_sampled = True
            self._latest[key] = message
            return
        costs = self._latest[key] = field_costs(message)
        kind.measure(costs, field_costs(before) if isinstance(before, Message) else before, time)
        if kind.effort >= self._exact:
            # A regular step could fall in with the game's own, and meet the same player every time.
            self._random = self._random or random.Random(0)
            kind.to_skip = self._random.randint(0, 8 * kind.effort // self._exact)

    def record(self, meters: Mapping[Side, Meter] | None, parts: int) -> list[Record]:
        """One entry for each side that sent anything. Overhead is null with no `meters`."""
        records = []
        for side, direction in self._directions.items():
            kinds = sorted(direction.types.items(), key=lambda pair: -pair[1].sizes.total)
            types = [self._type_record(name, kind, parts) for name, kind in kinds]
            size, meter = sum(one["bytes"] for one in types), meters[side] if meters else None
            if not (types or (meter and meter.bytes)):
                continue
            overhead = meter and {
                "layers": list(self._layers),
                "layer_bytes": meter.bytes - size if self._layers else 0,
                "header_bytes": meter.headers,
            }
            activity = [sum(one["activity"][part] for one in types) for part in range(parts)]
            figures = {"bytes": size, "rate": self._rate(size), "activity": activity, "peak": direction.peak}
            records.append(
                {"from": side, "seconds": round(self._duration, 6), **figures}
                | {"overhead": overhead, "types": types}
            )
        return records

    def _type_record(self, name: str, kind: _Type, parts: int) -> Record:
        scale = kind.sizes.total / (kind.sizes.total - kind.skipped_bytes)
        fields = [
            {"name": name, **self._figures(field.sizes, parts, scale)}
            | {"repeated": round(field.repeated / field.sizes.total, 4) if field.is_comparable else None}
            | {"constant": field.repeated > 0 and not field.has_changed}
            for name, field in sorted(kind.fields.items(), key=lambda pair: -pair[1].sizes.total)
        ]
        figures = self._figures(kind.sizes, parts)
        return {"type": name, "count": kind.count, **figures, "sampled": kind.is_sampled, "fields": fields}

    def _figures(self, sizes: Slots, parts: int, scale: float = 1.0) -> Record:
        size = round(sizes.total * scale, 3)
        activity = [round(one * scale) for one in sizes.parts(self._duration, parts)]
        return {
            "bytes": int(size) if size == int(size) else size,
            "rate": self._rate(size),
            "activity": activity,
        }

    def _rate(self, size: float) -> float | None:
        return round(size / self._duration, 3) if self._duration else None


def _subject(message: Message) -> Hashable:
    """The id of the thing that a message is about, so that one player's update isn't held to another's."""
    root = None if message.declaration.visible else message.argument_path()
    own = identity(message.fields)
    return identity(root.values(message.fields)[0]) if own is None and root else own
