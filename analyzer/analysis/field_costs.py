"""What each field of a message costs on the wire."""

from __future__ import annotations

from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

from analyzer.analysis.entities import id_key, identity, is_keyed
from analyzer.output.spans import SYNTAX, keyed_leaves
from dissectors.toolkit import Message, NetcordError, Span, Tag
from dissectors.toolkit.paths import Path, Step


class Cost(NamedTuple):
    name: str
    """The same for every item of a list or map, such as `players.name`."""
    bits: int
    """The field's size, including its key in a format that sends keys."""
    content: Hashable
    """None where a repeat tells nothing, as of the type's tag or a bracket."""


def field_costs(message: Message) -> dict[Hashable, Cost]:
    """Each leaf, under a key that the same field of the same thing has in other messages too."""
    costs: dict[Hashable, Cost] = {}
    root, left = message.argument_path() or (), 8 * len(message.raw)
    places: dict[Any, _Place] = {(): _Place(message.fields, "", ())}
    if message.type not in message.fields:
        # An envelope may hold the fields under the type's name.
        places[message.type,] = places[()]
    for span, key_bits in keyed_leaves(message):
        steps = (span.name,) if span.name in message.fields else _steps(span.name)
        value, name, owner = _place(steps, places, root)
        if span.value == message.type and isinstance(value, list):
            name = str(steps[-1])
        elif _holds_things(value):
            continue
        # Things are matched by their ids, so an id is bound to be the same.
        is_id = isinstance(outer := places[steps[:-1]].value, dict) and steps[-1] == id_key(outer)
        bits, content = span.bits + key_bits, None if is_id else _content(message, span)
        left -= bits
        if part := costs.get((name, owner)):
            # A field's tag, length and value are one cost, and so are the numbers of a vector.
            bits += part.bits
            content = None if content is part.content is None else hash((part.content, content))
        costs[name, owner] = Cost(name, bits, content)
    if left:
        costs[SYNTAX] = Cost(SYNTAX, left, None)
    return costs


def _holds_things(value: Any) -> bool:
    """What such a value has of its own, such as a count, is syntax."""
    return bool(value) and isinstance(value[0] if isinstance(value, list) else value, dict)


class _Place(NamedTuple):
    value: Any
    name: str
    owner: tuple[Hashable, ...]
    """The ids, or else the indexes, of the items that it lies in."""


def _place(steps: tuple[Step, ...], known: dict[Any, _Place], root: tuple[Step, ...]) -> _Place:
    if place := known.get(steps):
        return place
    outer, name, owner = _place(steps[:-1], known, root)
    step, value = steps[-1], None
    if isinstance(outer, dict):
        value = outer.get(str(step))
    elif isinstance(outer, list) and isinstance(step, int) and 0 <= step < len(outer):
        value = outer[step]
    if steps == root:
        place = _Place(value, "", owner)
    elif isinstance(step, str) and outer is not None and not isinstance(outer, dict):
        place = _Place(outer, name, owner)
    elif isinstance(step, int) and name != "args":
        own = identity(value) if isinstance(value, dict) else None
        place = _Place(value, name, (*owner, step if own is None else ("id", own)))
    elif isinstance(value, dict) and _is_keyed(steps[:-1], known):
        place = _Place(value, f"{name}.*" if name else "*", (*owner, step))
    else:
        place = _Place(value, _joined(name, step), owner)
    known[steps] = place
    return place


def _is_keyed(steps: tuple[Step, ...], known: dict[Any, Any]) -> bool:
    """The answer is kept, since a map of many things is asked once for each."""
    if (key := (None, steps)) not in known:
        value, name, _ = known[steps]
        known[key] = isinstance(value, dict) and is_keyed(name, value)
    return bool(known[key])


@lru_cache(maxsize=4096)
def _joined(name: str, step: Step) -> str:
    return name + str(Path(("_", step)))[1:] if name else str(step)


@lru_cache(maxsize=4096)
def _steps(name: str) -> tuple[Step, ...]:
    try:
        return tuple(Path.parse(name.removesuffix(" tag").removesuffix(" length")))
    except NetcordError:
        return (name,)


def _content(message: Message, span: Span) -> Hashable:
    field = span.field
    if span.value == message.type or isinstance(field, Tag) or (field and not field.visible):
        return None
    if field is None and not span.depth and message.declaration.visible:
        return None
    first, last = span.start // 8, -(-(span.start + span.bits) // 8)
    number = int.from_bytes(message.raw[first:last]) >> -(span.start + span.bits) % 8
    return span.bits, number & (1 << span.bits) - 1
