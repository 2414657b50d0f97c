"""What a typed path such as `players[1].hp` leads to, in a declared message or in any other."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from analyzer.languages.terms import Declared, Found, Several, Sort, Term
from analyzer.sessions.events import Event
from dissectors.toolkit import Field, Group, List, Message
from dissectors.toolkit.paths import Path, Step

_SORTS: dict[str, Sort] = {
    "int": "number",
    "float": "number",
    "bool": "number",
    "text": "text",
    "bytes": "bytes",
    "list": "list",
}


def innermost(field: Field[Any]) -> Field[Any]:
    """A list's item, or any other field itself."""
    return innermost(field.item) if isinstance(field, List) else field


def is_free_form(field: Field[Any]) -> bool:
    """Whether it takes any value, so that its declaration doesn't say which keys are inside."""
    return field.kind == "group" and not isinstance(field, Group)


def sort_of(fields: Iterable[Field[Any]]) -> Sort:
    sorts = {_SORTS.get(field.kind, "any") for field in fields}
    return sorts.pop() if len(sorts) == 1 else "any"


def declared_names(fields: Iterable[Field[Any]], above: str = "") -> Iterator[str]:
    for field in fields:
        if field.visible:
            yield above + field.name
            if isinstance(inner := innermost(field), Group):
                yield from declared_names(inner.members, f"{above}{field.name}.")


def declared_at(message: type[Message], path: Path) -> Declared | None:
    field: Field[Any] | None = None
    steps, spreads = list(path), False
    for depth, step in enumerate(path):
        if field and isinstance(step, str):
            field, spreads = innermost(field), spreads or isinstance(field, List)
        if field and is_free_form(field):
            break
        if isinstance(step, int):
            field = field.item if isinstance(field, List) else None
        else:
            members = getattr(field, "members", ()) if field else message.declaration.fields
            field = next((one for one in members if one.visible and one.name.lower() == step.lower()), None)
            steps[depth] = field.name if field else step
        if field is None:
            return None
    return Declared(Path(steps), field, spreads) if field else None


class AtItem:
    """An event as `set players.hp = players.hp - 1` sees it for one player, whose place is `item`."""

    def __init__(self, event: Event, item: Path) -> None:
        self._event = event
        self.item = item

    def __getattr__(self, name: str) -> Any:
        return getattr(self._event, name)


def find(message: Message, path: Path, item: Path | None = None) -> Found:
    """Like `Message.find`, but a key that isn't there as typed may be there in another case.

    Of the lists on the way to `item`, only the item that leads there counts.
    """
    found = list(_walk(message.fields, path, (), item, message.has_maps_by_id))
    if not found and (root := message.argument_path()):
        found = list(_walk(message.fields, (*root, *path), (), item, message.has_maps_by_id))
    return found


def _walk(
    value: Any, steps: tuple[Step, ...], place: tuple[Step, ...], item: Path | None, by_id: bool = False
) -> Iterator[tuple[Path, Any]]:
    if not steps:
        yield Path(place), value
    elif isinstance(value, dict):
        key: str | None = str(steps[0])
        if key not in value:
            lowered = str(key).lower()
            key = next((one for one in value if one.lower() == lowered), None)
        if key is not None:
            yield from _walk(value[key], steps[1:], (*place, key), item, by_id)
        elif by_id and len(place) > 1 and all(isinstance(one, dict) for one in value.values()):
            is_on_the_way = item and len(item) > len(place) and item[: len(place)] == place
            for name in [item[len(place)]] if item and is_on_the_way else value:
                yield from _walk(value[name], steps, (*place, name), item, by_id)
    elif isinstance(index := steps[0], int):
        if isinstance(value, list | str | bytes) and -len(value) <= index < len(value):
            yield from _walk(value[index], steps[1:], (*place, index % len(value)), item, by_id)
    elif isinstance(value, list):
        is_on_the_way = item and len(item) > len(place) and item[: len(place)] == place
        for index in [int(item[len(place)])] if item and is_on_the_way else range(len(value)):
            yield from _walk(value[index], steps, (*place, index), item, by_id)


def value_of(found: Found) -> Any:
    """The one value, or several, or None."""
    if len(found) == 1:
        return found[0][1]
    return Several(value for _, value in found) or None


def value_at(message: Message | None, path: str, default: Any = None) -> Any:
    """The value at a path as a script gets it, which is a list if the path leads to several."""
    values = [value for _, value in find(message, Path.parse(path))] if message else []
    return values[0] if len(values) == 1 else values or default


def find_in(path: Path, value: Any) -> Any:
    return value_of(list(_walk(value, path, (), None)))


def field_term(declared: Mapping[type[Message], Declared], undeclared: frozenset[str], path: Path) -> Term:
    """`path` is for the messages of the `undeclared` protocols."""
    names = {message: str(one.path[0]) for message, one in declared.items() if len(one.path) == 1}
    is_flat = len(names) == len(declared)

    def places(event: Any) -> Found:
        message = event.message
        one = declared.get(type(message))
        if one is None and not (message and message.declaration.protocol in undeclared):
            return []
        return find(message, one.path if one else path, event.item if type(event) is AtItem else None)

    def get(event: Any) -> Any:
        if name := names.get(type(event.message)):
            return event.message.fields.get(name)
        return None if is_flat and not undeclared else value_of(places(event))

    sort = "any" if undeclared else sort_of(one.field for one in declared.values())
    spreads = bool(undeclared) or any(one.spreads or is_free_form(one.field) for one in declared.values())
    return Term(
        get, sort, declared=declared, undeclared=undeclared, path=path, places=places, spreads=spreads
    )
