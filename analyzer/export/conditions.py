"""A field's `when` is Python, which can't be translated. Over a few bits it can be tabulated."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import Any

from dissectors.toolkit import Field, UInt

MOST_BITS = 16


class _Unlisted(BaseException):
    """The condition read another field. Not an Exception, so that the condition can't swallow it."""


class _Watched(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise _Unlisted(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name]

    def __contains__(self, name: object) -> bool:
        return self[str(name)] is not None


def truth_table(
    when: Callable[[dict[str, Any]], object], earlier: Mapping[str, Field[Any]]
) -> dict[str, Any] | None:
    """The integers that a condition reads, and its answers, four to a hex digit. None if it reads more."""
    inputs: dict[str, UInt] = {}
    while sum(field.bits or 64 for field in inputs.values()) <= MOST_BITS:
        ranges = [range(field.capacity[0], field.capacity[1] + 1) for field in inputs.values()]
        try:
            answers = [
                bool(when(_Watched(zip(inputs, values, strict=True))))
                for values in itertools.product(*ranges)
            ]
        except _Unlisted as unlisted:
            field = earlier.get(unlisted.args[0])
            if not isinstance(field, UInt) or field.when or field.optional:
                return None
            inputs[field.name] = field
            continue
        except Exception:  # The user's code, given values that it never expected.
            return None
        digits = (
            sum(answer << place for place, answer in enumerate(answers[start : start + 4]))
            for start in range(0, len(answers), 4)
        )
        return {
            "inputs": [
                {"name": name, "least": values.start, "count": len(values)}
                for name, values in zip(inputs, ranges, strict=True)
            ],
            "answers": "".join(f"{digit:x}" for digit in digits),
        }
    return None
