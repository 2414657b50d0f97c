"""Comparisons and arithmetic. A missing or ill-typed operand makes the one false, and the other absent."""

from __future__ import annotations

import ipaddress
import math
import operator
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from analyzer.languages.terms import Getter, Several, Term
from analyzer.sessions.events import Event

Test = Callable[[Any, Any], bool]
Network = ipaddress.IPv4Network | ipaddress.IPv6Network


@lru_cache(maxsize=1024)
def in_network(host: str, network: Network) -> bool:
    try:
        return ipaddress.ip_address(host) in network
    except ValueError:
        return False


class BareWord(str):
    """Text that was typed without quotes, in lower case."""

    __slots__ = ()


def equals_or_is_called(value: Any, other: Any) -> bool:
    if type(other) is not BareWord:
        return bool(value == other)
    if not isinstance(value, str):
        raise TypeError
    return value.lower() == other


def item(whole: Any, index: Any) -> Any:
    """A map's keys are text, even where a number was sent."""
    return whole[str(index) if isinstance(whole, dict) else index]


def contains(whole: Any, part: Any) -> bool:
    return (
        part.encode(errors="replace") if isinstance(whole, bytes) and isinstance(part, str) else part
    ) in whole


def matches(text: Any, pattern: re.Pattern[str]) -> bool:
    return pattern.search(text.decode("latin-1") if isinstance(text, bytes) else text) is not None


def compare(left: Term, test: Test, right: Term, *, negated: bool = False, whole: bool = False) -> Getter:
    """Of several values or a list's items, any may pass; `negated` needs that none does.

    With `whole`, a list is one value.
    """
    get_left, get_right = left.get, right.get
    spread, literal = left.several or not whole, right.value if right.literal else None

    def evaluate(event: Event) -> bool:
        value, other = get_left(event), get_right(event) if literal is None else literal
        if value is None or other is None:
            return False
        try:
            if isinstance(value, list):
                return compare_items(value, other)
            return test(value, other) != negated
        except (TypeError, ValueError):
            return False

    def compare_items(values: list[Any], other: Any) -> bool:
        if type(other) is list and values == other and test is operator.eq:
            return not negated
        if not (type(values) is Several or (spread and type(other) is not list)):
            return test(values, other) != negated
        if not whole and type(other) is not list:
            values = [item for value in values for item in (value if type(value) is list else [value])]
        return bool(values) and any(_passes(test, item, other) for item in values) != negated

    return evaluate


def _passes(test: Test, value: Any, other: Any) -> bool:
    """An item of the wrong kind fails alone, and the others still have their turn."""
    try:
        return test(value, other)
    except (TypeError, ValueError):
        return False


def at_endpoint(endpoint: str, wanted: tuple[Network, int | None]) -> bool:
    host, _, port = endpoint.rpartition(":")
    return in_network(host.strip("[]"), wanted[0]) and wanted[1] in (None, int(port))


def cut(whole: Any, start: int, length: int | None) -> Any:
    """Wireshark's slice, which is absent if it reaches past either end."""
    start += len(whole) if start < 0 else 0
    end = len(whole) if length is None else start + length
    return whole[start:end] if 0 <= start < end <= len(whole) else None


def _divide(dividend: Any, divisor: Any) -> Any:
    """Whole numbers divide as in C and Wireshark, towards zero."""
    if isinstance(dividend, int) and isinstance(divisor, int):
        return abs(dividend) // abs(divisor) * (1 if (dividend < 0) == (divisor < 0) else -1)
    return dividend / divisor


def _multiply(left: Any, right: Any) -> Any:
    return left * right if isinstance(left, int | float) and isinstance(right, int | float) else None


def _remainder(left: Any, right: Any) -> Any:
    return left % right if isinstance(left, int | float) else None


ARITHMETIC: list[dict[str, Callable[[Any, Any], Any]]] = [
    {"|": operator.or_, "^": operator.xor},
    {"&": operator.and_},
    {"+": operator.add, "-": operator.sub},
    {"*": _multiply, "/": _divide, "%": _remainder},
]
"""The operators, in groups of rising precedence."""

FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "abs": (1, abs),
    "len": (1, len),
    "min": (2, min),
    "max": (2, max),
    "round": (1, round),
    "floor": (1, math.floor),
}
"""Each with its number of arguments."""


def for_each(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, applied to each of an operand's several values, as in `players.hp * 2`."""

    def apply(*values: Any) -> Any:
        if Several not in map(type, values):
            return function(*values)
        count = max(len(value) for value in values if type(value) is Several)
        columns = [value if type(value) is Several else [value] * count for value in values]
        return Several(function(*row) for row in zip(*columns, strict=True))

    return apply


def calculate(function: Callable[..., Any], *operands: Term) -> Getter:
    getters = [operand.get for operand in operands]
    first, last = getters[0], getters[-1]

    def evaluate(event: Event) -> Any:
        values = (first(event), last(event)) if len(getters) == 2 else [get(event) for get in getters]
        try:
            return None if None in values else function(*values)
        except (TypeError, ValueError, ArithmeticError, LookupError):
            return None

    return evaluate
