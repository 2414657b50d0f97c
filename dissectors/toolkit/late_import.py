"""Naming a part of a protocol without importing it."""

from __future__ import annotations

import pkgutil
from typing import Any

from dissectors.toolkit.errors import DeclarationError


class Lazy:
    """A class attribute that is imported when it is first used.

    Every command imports every protocol, and most need the referee, bot or view of one at most.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._value: object = None

    def __get__(self, instance: object, owner: type) -> Any:
        if self._value is None:
            try:
                self._value = pkgutil.resolve_name(self._name)
            except (ImportError, AttributeError, ValueError) as error:
                mistake = f"lazy({self._name!r}) names no module:Class that can be imported: {error}"
                raise DeclarationError(f"{owner.__name__}: {mistake}") from error
        return self._value


def lazy(name: str) -> Any:
    """A protocol's `session`, `view`, `bot` or `replay` as `package.module:Class`, to import later."""
    return Lazy(name)
