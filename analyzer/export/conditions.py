"""A field's `when` is Python, which can't be translated. Over a few bits it can be tabulated."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from dissectors.toolkit import Bool, Field, UInt

MOST_BITS = 16


class _Unlisted(BaseException):
    """The condition read another field. Not an Exception, so that the condition can't swallow it."""


class _Watched(Mapping[str, int]):
    """The values of the listed fields, in which None is an absent one."""

    def __init__(self, values: Iterable[tuple[str, int | None]]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> int:
        if name not in self._values:
            raise _Unlisted(name)
        if (value := self._values[name]) is None:
            raise KeyError(name)
        return value

    def __iter__(self) -> Any:
        raise _Unlisted(None)

    def __len__(self) -> int:
        raise _Unlisted(None)


def truth_table(when: Callable[[Any], object], earlier: Mapping[str, Field[Any]]) -> dict[str, Any] | None:
    """The integers that a condition reads, and its answers, four to a hex digit. None if it reads more.

    Each integer has one row more than it has values, for when it is absent.
    """
    inputs: dict[str, range] = {}
    bits = 0
    while bits <= MOST_BITS:
        rows = itertools.product(*([*values, None] for values in inputs.values()))
        try:
            answers = [_answer(when, dict(zip(inputs, row, strict=True)), earlier) for row in rows]
        except _Unlisted as unlisted:
            field = earlier.get(unlisted.args[0])
            if not isinstance(field, UInt | Bool):
                return None
            least, greatest = field.capacity if isinstance(field, UInt) else (0, 255)
            inputs[field.name] = range(least, greatest + 1)
            bits += (greatest - least).bit_length()
            continue
        except Exception:  # The user's code, given values that it never expected.
            return None
        digits = (
            sum(answer << place for place, answer in enumerate(answers[start : start + 4]))
            for start in range(0, len(answers), 4)
        )
        return {
            "inputs": [
                {"name": name, "least": values.start, "count": len(values)} for name, values in inputs.items()
            ],
            "answers": "".join(f"{digit:x}" for digit in digits),
        }
    return None


def _answer(
    when: Callable[[Any], object], row: dict[str, int | None], earlier: Mapping[str, Field[Any]]
) -> bool:
    for name, value in row.items():
        field = earlier[name]
        if value is None and not (field.optional or field.when):
            return False
        if value is not None and isinstance(field, Bool):
            row[name] = bool(value)
    try:
        return bool(when(_Watched(row.items())))
    except KeyError:
        return False
