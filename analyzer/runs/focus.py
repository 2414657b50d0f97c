"""What counts when two runs are compared."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from analyzer.languages.filters import parse_filter
from analyzer.languages.vocabulary import Vocabulary, innermost
from analyzer.sessions.events import Event
from analyzer.sessions.registry import Registry
from dissectors.toolkit import Field, Group, Message, NetcordError
from dissectors.toolkit.errors import suggestion

KINDS = ("routine", "data", "dialect", "close")
"""What `--ignore` takes besides types and fields."""

_Mask = dict[str, "_Mask | None"]
"""Field names: with None to leave the field out, or with what to leave out of its members."""


class Focus:
    """Everything counts but volatile fields, what `ignored` names and what the filter rejects."""

    def __init__(
        self, registry: Registry, ignored: Sequence[str] = (), filter: str = "", *, free_play: bool = False
    ) -> None:
        self.free_play = free_play
        """Whether nothing at all counts, since the other run is a game of its own."""
        known = [*KINDS]
        for protocol in registry:
            for message in protocol.messages:
                known += _names(message, "")
                for path in _paths(message.declaration.visible.values()):
                    known += _names(message, path)
        words = [word.strip() for text in ignored for word in text.split(",") if word.strip()]
        lowered = {name.lower() for name in known}
        for word in words:
            if word.lower() not in lowered:
                hint = suggestion(word, known) or f" Name a type, a field, or one of {', '.join(KINDS)}."
                raise NetcordError(f"there is no {word} to ignore.{hint}")
        # As spelt, NAME is a type and name a field. Only another spelling is looked up loosely.
        self._ignored = {
            name for word in words for name in known if name == word or _loosely(word, name, known)
        }
        self._matches = parse_filter(filter, Vocabulary(registry)).matches if filter.strip() else None
        self._masks: dict[type[Message], _Mask | None] = {}

    def ignores(self, kind: str) -> bool:
        return kind in self._ignored

    def counts(self, event: Event) -> bool:
        if self.free_play:
            return False
        if event.message is not None:
            is_dull = "routine" in self._ignored and event.message.is_routine()
            wanted = not is_dull and self._mask(type(event.message)) is not None
        elif event.kind == "data":
            wanted = bool(event.raw) and "data" not in self._ignored
        else:
            ends = event.kind == "close" or event.type in ("CLOSE", "REFUSE")
            wanted = ends and "close" not in self._ignored
        return wanted and not event.injected and (self._matches is None or self._matches(event))

    def fields(self, message: Message) -> dict[str, Any]:
        """Those that count."""
        mask = self._mask(type(message))
        return _masked(message.fields, mask) if mask else message.fields

    def faults(self, message: Message) -> tuple[str, ...]:
        """The broken rules that no field's value shows, such as a reserved bit that is set."""
        visible = message.declaration.visible
        return tuple(
            fault.rule.name
            for fault in message.faults
            if fault.rule.level == "error" and fault.field not in visible
        )

    def _mask(self, message: type[Message]) -> _Mask | None:
        if message not in self._masks:
            declaration, hidden = message.declaration, self._names_it(message, "")
            self._masks[message] = (
                None if hidden else self._mask_of(message, declaration.visible.values(), "")
            )
        return self._masks[message]

    def _mask_of(self, message: type[Message], fields: Iterable[Field[Any]], above: str) -> _Mask:
        mask: _Mask = {}
        for field in fields:
            path, inner = above + field.name, innermost(field)
            if field.volatile or inner.volatile or self._names_it(message, path):
                mask[field.name] = None
            elif isinstance(inner, Group) and (members := self._mask_of(message, inner.members, f"{path}.")):
                mask[field.name] = members
        return mask

    def _names_it(self, message: type[Message], path: str) -> bool:
        return not self._ignored.isdisjoint(_names(message, path))


def _loosely(word: str, name: str, known: list[str]) -> bool:
    return word.lower() == name.lower() and word not in known


def _names(message: type[Message], path: str) -> list[str]:
    """The ways to name a field, or with no path the message itself."""
    protocol = message.declaration.protocol
    if not path:
        return [message.type, f"{protocol}.{message.type}"]
    return [path, f"{protocol}.{path}", f"{message.type}.{path}"]


def _paths(fields: Iterable[Field[Any]], above: str = "") -> Iterator[str]:
    for field in fields:
        if field.visible:
            yield above + field.name
            if isinstance(inner := innermost(field), Group):
                yield from _paths(inner.members, f"{above}{field.name}.")


def _masked(value: Any, mask: _Mask) -> Any:
    if isinstance(value, list):
        return [_masked(item, mask) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        name: _masked(member, inner) if (inner := mask.get(name)) else member
        for name, member in value.items()
        if name not in mask or mask[name]
    }
