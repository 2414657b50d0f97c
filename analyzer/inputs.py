"""The files that the running command reads, so that no output takes their place.

They are tracked only during a command. A script may well read a recording and later record over it.
"""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator

_commands: list[set[str]] = []


@contextlib.contextmanager
def tracking(named: Iterable[str]) -> Iterator[set[str]]:
    """Track the files that are `named` on a command line, and those that are opened later. `-` is stdin."""
    _commands.append(set(named))
    try:
        yield _commands[-1]
    finally:
        _commands.pop()


def note(path: str | os.PathLike[str]) -> None:
    for names in _commands:
        names.add(os.fspath(path))


def known() -> list[str]:
    """The tracked files, the default key log, and every imported module, since a plugin may import more."""
    modules = [getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())]
    others = [os.environ.get("SSLKEYLOGFILE"), *modules]
    return [name for names in (*_commands, others) for name in names if name and isinstance(name, str)]
