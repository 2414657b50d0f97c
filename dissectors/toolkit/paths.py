"""Paths into a message's values, such as `players[1].hp` and `d["odd key"]`."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from dissectors.toolkit.errors import NetcordError

Step = str | int

_FIRST_KEY = re.compile(r"[^\W\d]\w*")
_PLAIN_KEY = re.compile(r"\w+")
_STEP = re.compile(
    r"""\.(?P<key>\w+)
    | \[\s* (?: (?P<index>-?[0-9]{1,18}) | (?P<json>"(?:[^"\\]|\\.)*") | '(?P<literal>[^']*)' ) \s*\]""",
    re.VERBOSE,
)


class Path(tuple[Step, ...]):
    """Keys and indexes, from the outside in.

    A key that meets a list applies to each of its items, so `players.hp` leads to every player's. A negative
    index counts from the end. An index that meets a map is the key with those digits.
    """

    __slots__ = ()

    @classmethod
    def parse(cls, text: str) -> Path:
        """Unlike in a filter, where it would be a number, the first key may be digits."""
        whole = re.sub(r"^\d\w*", r'["\g<0>"]', text.strip())
        scanned = cls.scan(whole, 0)
        if scanned is None or scanned[1] < len(whole):
            raise NetcordError(f'{text!r} is no path; write one like players[1].hp or d["odd key"]')
        return scanned[0]

    @classmethod
    def scan(cls, text: str, position: int) -> tuple[Path, int] | None:
        """The longest path that begins at `position`, and the offset after it."""
        steps: list[Step] = []
        if first := _FIRST_KEY.match(text, position):
            steps, position = [first[0]], first.end()
        while match := _STEP.match(text, position):
            if not (steps or match.lastgroup in ("json", "literal")):
                break
            if match["json"]:
                try:
                    steps.append(json.loads(match["json"], strict=False))
                except ValueError:
                    break
            else:
                steps.append(int(match["index"]) if match["index"] else match["key"] or match["literal"])
            position = match.end()
        return (cls(steps), position) if steps else None

    def __str__(self) -> str:
        text = ""
        for step in self:
            if isinstance(step, int):
                text += f"[{step}]"
            elif (_PLAIN_KEY if text else _FIRST_KEY).fullmatch(step):
                text += f".{step}" if text else step
            else:
                text += f"[{json.dumps(step, ensure_ascii=not step.isprintable())}]"
        return text

    def general(self) -> Path:
        """The path without its indexes, which leads to the same value in every item."""
        return Path(step for step in self if isinstance(step, str))

    def find(self, root: Any) -> list[tuple[Path, Any]]:
        """Each value that it leads to, with the path that leads to that one alone."""
        found: list[tuple[tuple[Step, ...], Any]] = [((), root)]
        for step in self:
            found = [inner for place, value in found for inner in _follow(place, value, step)]
        return [(Path(place), value) for place, value in found]

    def values(self, root: Any) -> list[Any]:
        return [value for _, value in self.find(root)]


def _follow(place: tuple[Step, ...], value: Any, step: Step) -> Iterator[tuple[tuple[Step, ...], Any]]:
    if isinstance(value, dict):
        if (key := str(step)) in value:
            yield (*place, key), value[key]
    elif isinstance(value, list):
        if isinstance(step, str):
            for index, item in enumerate(value):
                yield from _follow((*place, index), item, step)
        elif -len(value) <= step < len(value):
            yield (*place, step % len(value)), value[step]


def leaves(value: Any, place: Sequence[Step] = ()) -> Iterator[tuple[Path, Any]]:
    """Each value that holds no others, in order and with its path. An empty list or map is one."""
    if isinstance(value, dict | list) and (value or not place):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, (*place, step))
    else:
        yield Path(place), value
