"""The mistakes that a protocol's class can hold, each found when it is declared and told by name."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import DeclarationError, suggestion
from dissectors.toolkit.extras.bot import Bot
from dissectors.toolkit.extras.picture import View
from dissectors.toolkit.extras.replay import Replay
from dissectors.toolkit.extras.session import Session
from dissectors.toolkit.fields.computed import Length
from dissectors.toolkit.fields.floats import Float
from dissectors.toolkit.fields.integers import UInt
from dissectors.toolkit.fields.markers import Tag
from dissectors.toolkit.fields.strings import Bytes, Text
from dissectors.toolkit.findings import Rule
from dissectors.toolkit.formats.message import BinaryCodec, Message
from dissectors.toolkit.late_import import Lazy
from dissectors.toolkit.overrides import override_mistake, takes
from dissectors.toolkit.state import named_phases

_PLAIN_FIELDS = (UInt, Float, Text, Bytes, Length)
"""These fields take any bytes unless they check their values. The others may refuse some."""
_MISNOMERS = {
    **dict.fromkeys(("transport", "port", "ports"), 'transports = {"udp": 7000}'),
    **dict.fromkeys(("byte_order", "byteorder", "endian", "endianness"), 'order = "little"'),
}


def check_protocol(protocol: Any, base: Any) -> None:
    """Raise DeclarationError at the first mistake. `base` is Protocol itself."""
    for attribute, mistake in _attribute_mistakes(protocol):
        raise DeclarationError(f"{protocol.__name__}.{attribute}: {mistake}")
    for mistake in filter(None, _part_mistakes(protocol, base)):
        raise DeclarationError(mistake)


def _attribute_mistakes(protocol: Any) -> Iterator[tuple[str, str]]:
    name = getattr(protocol, "name", None)
    if not (isinstance(name, str) and name.isidentifier() and name == name.lower()):
        yield "name", 'give a lower-case word, such as name = "mygame"'
    for misnomer in _MISNOMERS.keys() & vars(protocol).keys():
        yield misnomer, f"it has no effect; write something like {_MISNOMERS[misnomer]}"
    transports = protocol.transports if isinstance(protocol.transports, Mapping) else {}
    if not transports or not all(
        isinstance(transport, str)
        and transport.islower()
        and transport not in ("ws", "wss", "tls")
        and isinstance(port, int | None)
        for transport, port in transports.items()
    ):
        yield (
            "transports",
            'map "tcp", "udp" or "websocket" to its usual port, or to None; "enet" and the like work too',
        )
    if protocol.order not in ("big", "little"):
        yield "order", f'it is "big" or "little", not {protocol.order!r}'
    for attribute, item in (("dialects", Dialect), ("rules", Rule), ("unjudged", str), ("carriers", Carrier)):
        items = getattr(protocol, attribute)
        if not (isinstance(items, list | tuple) and all(isinstance(one, item) for one in items)):
            yield attribute, f"it is a list of {item.__name__} objects"
    if (
        protocol.order == "little"
        and any(one.name for one in protocol.dialects)
        and not any(one.order == "little" for one in protocol.dialects)
    ):
        yield "order", 'with dialects it has no effect; give each Dialect order="little"'
    for attribute in ("max_message_size", "idle_time"):
        if not isinstance(getattr(protocol, attribute), int | float):
            yield attribute, "it is a number"
    for attribute, base in (("session", Session), ("view", View), ("bot", Bot), ("replay", Replay)):
        if isinstance(inspect.getattr_static(protocol, attribute), Lazy):
            continue
        part = getattr(protocol, attribute)
        if isinstance(part, type) and issubclass(part, base):
            if mistake := override_mistake(part, base):
                yield attribute, mistake
        elif part is not None or attribute in ("session", "replay"):
            yield attribute, f"it is a subclass of {base.__name__}, named without brackets"
    messages = getattr(protocol, "messages", None)
    if not (isinstance(messages, Sequence) and (messages or not protocol.declared)):
        yield "messages", "list the Message classes"
    types: set[str] = set()
    for message in messages or ():
        if not (isinstance(message, type) and issubclass(message, Message)):
            yield "messages", f"{message!r} is not a Message class"
        if message.type in types:
            yield "messages", f"two are called {message.type}"
        types.add(message.type)
    for mistake in _transition_mistakes(protocol.transitions, messages or ()):
        yield "transitions", mistake


def _transition_mistakes(transitions: Any, messages: Sequence[type[Message]]) -> Iterator[str]:
    example = 'map each phase to the messages that end it, as in {"greeting": {Hello: "play"}}'
    if not isinstance(transitions, Mapping) or not all(
        isinstance(phase, str) and isinstance(exits, Mapping) for phase, exits in transitions.items()
    ):
        yield example
    targets = [target for exits in transitions.values() for target in exits.values()]
    for phase, exits in transitions.items():
        for message, target in exits.items():
            if message not in messages:
                yield f"{getattr(message, '__name__', message)!r} isn't one of the classes in messages"
            if phase not in (message.declaration.phases or [phase]):
                yield f"{message.__name__} isn't sent in the phase {phase}"
            if not (isinstance(target, str) or takes(target, 1)):
                yield f"{message.__name__} leads to a phase's name, or to a function of its fields"
    named = named_phases(transitions)
    # A function may lead to a phase that the table doesn't name.
    for message in messages if all(isinstance(target, str) for target in targets) else ():
        for phase in message.declaration.phases:
            if phase not in named:
                hint = suggestion(phase, named) if named else f" To add it, {example}"
                yield f"nothing leads to the phase {phase} of {message.__name__}.{hint}"


def _part_mistakes(protocol: Any, base: Any) -> Iterator[str | None]:
    yield override_mistake(protocol, base)
    # A reader of the protocol's own may frame messages, and tell them apart, by other means.
    declared_framing = protocol.reader is base.reader
    streamed = "tcp" in protocol.transports and not protocol.carriers
    for message in protocol.messages:
        yield override_mistake(message, Message)
        message.codec_class.check(message)
        if streamed and declared_framing:
            yield message.codec_class.stream_mistake(message)
    plain = [message for message in protocol.messages if message.codec_class is BinaryCodec]
    for first, second in combinations(plain if declared_framing else (), 2):
        if _hides(first, second, only_streamed=streamed and len(protocol.transports) == 1):
            yield (
                f"{second.__name__}: its bytes would be read as {first.__name__}; "
                "give the two different Tags, or different senders"
            )


def _hides(first: type[Message], second: type[Message], *, only_streamed: bool) -> bool:
    """Whether nothing tells the second message from the first, which is tried before it."""
    fields = first.declaration.fields
    if first.declaration.sender not in (None, second.declaration.sender):
        return False
    if first.declaration.phases and not set(first.declaration.phases) >= set(
        second.declaration.phases or [""]
    ):
        return False
    if not all(
        isinstance(field, _PLAIN_FIELDS) and not (field.checks_values() or field.when) for field in fields
    ):
        return False
    ours, theirs = _outline(first), _outline(second)
    if not only_streamed or any(isinstance(field, Length) for field in fields):
        return ours == theirs
    tagged = max((index + 1 for index, field in enumerate(fields) if isinstance(field, Tag)), default=0)
    return ours[:tagged] == theirs[:tagged]


def _outline(message: type[Message]) -> list[tuple[object, ...]]:
    return [
        (field.describe(), field.order, getattr(field, "values", None))
        for field in message.declaration.fields
    ]
