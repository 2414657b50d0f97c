"""Naming a part of a protocol without importing it."""

from __future__ import annotations

import pkgutil
from typing import Any


class Lazy:
    """A class attribute that is imported when it is first used.

    Every command imports every protocol, and most need the referee, bot or view of one at most.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._value: object = None

    def __get__(self, instance: object, owner: type) -> Any:
        if self._value is None:
            self._value = pkgutil.resolve_name(self._name)
        return self._value


def lazy(name: str) -> Any:
    """A protocol's `session`, `view`, `bot` or `replay` as `package.module:Class`, to import later."""
    return Lazy(name)
