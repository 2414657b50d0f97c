"""The protocols that are known: built in, installed through an entry point, or loaded from a file."""

from __future__ import annotations

import functools
import importlib
import pkgutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import EntryPoints, entry_points
from types import ModuleType

import dissectors
from analyzer.user_code import count_as_users, load_file
from dissectors.toolkit import NetcordError, Protocol
from dissectors.toolkit.errors import suggestion

ENTRY_POINT_GROUP = "netcord.protocols"
RESERVED_NAMES = frozenset({"raw", "tcp", "udp", "ip", "tls", "websocket", "capture", "finding", "proxy"})


class Registry:
    """One instance of each protocol, with the user's options applied. A later one replaces its namesake."""

    def __init__(self, extra: Iterable[type[Protocol] | str] = (), options: Sequence[str] = ()) -> None:
        """`extra` holds protocol classes and paths of Python files; `options` reads `panic.layout=spec`."""
        added = (*_installed(), *_extra(extra))
        self.added = frozenset(protocol.name for protocol in added)
        """The names of the user's own protocols."""
        classes = {protocol.name: protocol for protocol in (*_built_in(), *added)}
        for name in classes.keys() & RESERVED_NAMES:
            raise NetcordError(f"a protocol can't be called {name}, which filters use; give it another name")
        chosen = _parse_options(options, classes)
        # Where two explain some traffic equally well the earlier wins, and that should be a declared one.
        ordered = sorted(classes.values(), key=lambda protocol: not protocol.declared)
        self._protocols = {protocol.name: protocol(chosen.get(protocol.name)) for protocol in ordered}

    def __iter__(self) -> Iterator[Protocol]:
        return iter(self._protocols.values())

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._protocols

    def __getitem__(self, name: str) -> Protocol:
        if name not in self:
            raise _unknown(name, self._protocols)
        return self._protocols[name.lower()]


def _unknown(name: str, known: Iterable[str]) -> NetcordError:
    return NetcordError(
        f"there is no protocol {name}.{suggestion(name, known)} Add your own with --load FILE.py."
    )


def _parse_options(options: Sequence[str], known: Mapping[str, object]) -> dict[str, dict[str, str]]:
    chosen: dict[str, dict[str, str]] = {}
    for text in options:
        # Wireshark writes a colon where we write an equals sign.
        key, equals, value = text.replace(":", "=", 1).partition("=")
        name, dot, option = key.strip().lower().partition(".")
        if not (equals and dot):
            raise NetcordError(
                f"the option {text!r} isn't PROTOCOL.OPTION=VALUE, such as panic.layout=padded"
            )
        if name not in known:
            raise _unknown(name, known)
        chosen.setdefault(name, {})[option] = value.strip()
    return chosen


def _declared_in(module: ModuleType) -> list[type[Protocol]]:
    """The protocols that a module or its submodules declare, as opposed to import."""
    return [
        value
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Protocol)
        and f"{value.__module__}.".startswith(f"{module.__name__}.")
        and hasattr(value, "name")
    ]


def _built_in() -> Iterator[type[Protocol]]:
    for found in pkgutil.iter_modules(dissectors.__path__, "dissectors."):
        yield from _declared_in(importlib.import_module(found.name))


@functools.lru_cache(1)
def _entry_points(search_path: tuple[str, ...]) -> EntryPoints:
    """Finding them reads every installed package's metadata, so it is done once for a search path."""
    return entry_points(group=ENTRY_POINT_GROUP)


def _installed() -> Iterator[type[Protocol]]:
    for entry in _entry_points(tuple(sys.path)):
        try:
            loaded = entry.load()
        except Exception as error:
            raise NetcordError(
                f"the installed protocol {entry.value} failed to load: {error}. Fix or uninstall it."
            ) from error
        count_as_users(sys.modules[entry.module])
        if isinstance(loaded, ModuleType):
            yield from _declared_in(loaded)
        elif isinstance(loaded, type) and issubclass(loaded, Protocol):
            yield loaded
        else:
            raise NetcordError(
                f"the entry point {entry.name} must name a Protocol class, or a module with one"
            )


def _extra(sources: Iterable[type[Protocol] | str]) -> Iterator[type[Protocol]]:
    for source in sources:
        if isinstance(source, type):
            yield source
        elif declared := _declared_in(load_file(source)):
            yield from declared
        else:
            raise NetcordError(f"{source} declares no protocol: it needs a subclass of netcord.Protocol")
