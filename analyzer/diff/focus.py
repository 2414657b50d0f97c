"""What counts when two runs are compared."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from analyzer.languages.field_names import declared_at, declared_names, find, innermost
from analyzer.languages.filters import parse_filter, split_names
from analyzer.languages.formatting import format_type
from analyzer.languages.unchecked_names import NameWatch, Unchecked
from analyzer.languages.vocabulary import Vocabulary
from analyzer.sessions.events import Event
from analyzer.sessions.registry import Registry
from dissectors.toolkit import Field, Group, Message, NetcordError
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.paths import Path
from dissectors.toolkit.undeclared import UndeclaredMessage

KINDS = ("routine", "data", "dialect", "close")
"""What `--ignore` takes besides types and fields."""

_Mask = dict[str | int, "_Mask | None"]
"""Keys or indexes: with None to leave the value out, or with what to leave out of it."""


class _Word(NamedTuple):
    """A word of `--ignore`, as it applies where a declaration's names don't settle it."""

    text: str
    path: Path | None

    def is_type_of(self, message: Message) -> bool:
        spellings = (message.type, format_type(message.type), f'"{message.type}"')
        bare = self.text.lower().removeprefix(f"{message.declaration.protocol}.")
        return any(bare == spelling.lower() for spelling in spellings)

    def paths_in(self, protocol: str, type: str) -> list[Path]:
        """The path itself, and what follows a protocol's name or a type at its start."""
        path = self.path
        is_prefixed = path and len(path) > 1 and str(path[0]).lower() in (protocol, type.lower())
        return [] if not path else [path, Path(path[1:])] if is_prefixed else [path]

    def places_in(self, message: Message) -> list[Path]:
        paths = self.paths_in(message.declaration.protocol, message.type)
        return [place for path in paths for place, _ in find(message, path)]

    def occurs(self, event: Event) -> bool:
        return event.message is not None and (
            self.is_type_of(event.message) or bool(self.places_in(event.message))
        )


class Focus:
    """Everything counts but volatile fields, what `ignored` names and what the filter rejects."""

    def __init__(
        self,
        registry: Registry,
        ignored: Sequence[str] = (),
        filter: str = "",
        chosen: object = None,
        *,
        free_play: bool = False,
    ) -> None:
        """`chosen` is what `-p` names, if anything."""
        self.free_play = free_play
        """Whether nothing at all counts, since the other run is a game of its own."""
        known = [*KINDS]
        for protocol in registry:
            for message in protocol.messages:
                known += _names(message, "")
                for path in declared_names(message.declaration.fields):
                    known += _names(message, path)
        vocabulary, words = Vocabulary(registry, chosen), split_names(ignored)
        lowered = {name.lower() for name in known}
        classes = [message for protocol in registry for message in protocol.messages]
        self._words = [_word(text) for text in words if text not in KINDS]
        self._deep_words: list[_Word] = []
        """The words that lead to one item of a declared list, or into a field that takes any value."""
        self._watches = []
        for word in self._words:
            is_known, refusal = word.text.lower() in lowered, None
            if not is_known and any(
                declared_at(one, path)
                for one in classes
                for path in word.paths_in(one.declaration.protocol, one.type)
            ):
                self._deep_words.append(word)
            elif not is_known:
                hint = suggestion(word.text, known) or f" Name a type, a field, or one of {', '.join(KINDS)}."
                refusal = NetcordError(f"there is no {word.text} to ignore.{hint}")
                if not vocabulary.may_be_undeclared:
                    raise refusal
            self._watches.append(
                NameWatch([Unchecked("type or field", word.text, word.occurs, is_known)], refusal)
            )
        # As spelt, NAME is a type and name a field. Only another spelling is looked up loosely.
        self._ignored = {
            name for word in words for name in known if name == word or _loosely(word, name, known)
        }
        self._filter = parse_filter(filter, vocabulary)
        self._masks: dict[type[Message], _Mask | None] = {}

    def ignores(self, kind: str) -> bool:
        return kind in self._ignored

    def conclude(self, warn: Callable[[str], None]) -> None:
        """Tell of the names that never occurred."""
        for watch in (*self._watches, self._filter.names):
            watch.conclude(warn)

    def counts(self, event: Event) -> bool:
        if self.free_play:
            return False
        for watch in self._watches:
            watch.see(event)
        if event.message is not None:
            is_dull = "routine" in self._ignored and event.message.is_routine()
            wanted = not is_dull and self._mask(type(event.message)) is not None
            if isinstance(event.message, UndeclaredMessage):
                wanted = wanted and not any(word.is_type_of(event.message) for word in self._words)
        elif event.kind == "data":
            wanted = bool(event.raw) and "data" not in self._ignored
        else:
            ends = event.is_closing or event.type == "REFUSE"
            wanted = ends and "close" not in self._ignored
        return self._filter.matches(event) and wanted and not event.injected

    def fields(self, message: Message) -> dict[str, Any]:
        """The message's fields that count in a comparison."""
        mask = self._mask(type(message))
        fields = _masked(message.fields, mask) if mask else message.fields
        words = self._words if isinstance(message, UndeclaredMessage) else self._deep_words
        places = [place for word in words for place in word.places_in(message)]
        return _masked(fields, _mask_of_places(places)) if places else fields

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


def _word(text: str) -> _Word:
    with contextlib.suppress(NetcordError):
        return _Word(text, Path.parse(text))
    return _Word(text, None)


def _mask_of_places(places: Iterable[Sequence[str | int]]) -> _Mask:
    by_step: dict[str | int, list[Sequence[str | int]]] = {}
    for step, *rest in places:
        by_step.setdefault(step, []).append(rest)
    return {step: _mask_of_places(rests) if all(rests) else None for step, rests in by_step.items()}


def _masked(value: Any, mask: _Mask) -> Any:
    """An item that is left out becomes None, so that the others keep their indexes."""
    if isinstance(value, list):
        by_index = any(isinstance(step, int) for step in mask)
        masks = [mask.get(index, {}) if by_index else mask for index in range(len(value))]
        return [
            None if inner is None else _masked(item, inner) for item, inner in zip(value, masks, strict=True)
        ]
    if not isinstance(value, dict):
        return value
    return {
        name: _masked(member, inner) if (inner := mask.get(name)) else member
        for name, member in value.items()
        if name not in mask or mask[name]
    }
