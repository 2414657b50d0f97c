"""The known protocols and carriers: built in, installed through an entry point, or loaded from a file."""

from __future__ import annotations

import contextlib
import functools
import importlib
import os
import pkgutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import dissectors
from analyzer.bundled_files import bundled_plugins
from analyzer.schema_files import read_schema
from analyzer.user_code import count_as_users, load_file
from dissectors.carriers import built_in_carriers
from dissectors.toolkit import NetcordError, Protocol, UndeclaredProtocol
from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.schema import Schema
from dissectors.toolkit.unknown_payload import protocol_for

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "netcord.protocols"
RESERVED_NAMES = frozenset({"raw", "tcp", "udp", "ip", "tls", "websocket", "capture", "finding", "proxy"})
Declared = type[Protocol] | type[Carrier]


class Registry:
    """One instance of each protocol, with the user's options applied. A later one replaces its namesake."""

    def __init__(self, extra: Iterable[Declared | str] = (), options: Sequence[str] = ()) -> None:
        """`extra` holds classes, and paths of Python files and schemas. An option is `panic.layout=spec`."""
        extra = list(extra)
        schemas = {one: found for one in extra if not isinstance(one, type) and (found := read_schema(one))}
        self.schema_kinds = frozenset(file.kind for file in schemas.values())
        """The kinds of schema that were loaded, such as `.proto`."""
        users = (*_installed(), *_extra(one for one in extra if one not in schemas))
        formats = {one.name: one for one in _built_in() if issubclass(one, UndeclaredProtocol)}
        added = [one for one in users if issubclass(one, Protocol)]
        for declared in users:
            if issubclass(declared, Carrier):
                _check_carrier(declared)
        added = [one.joined(formats) if issubclass(one, Schema) else one for one in added]
        carriers = {one.name: one for one in (*built_in_carriers(), *users) if issubclass(one, Carrier)}
        self.all_carriers = [one() for one in carriers.values() if one.runs_on]
        self.carriers = [one for one in self.all_carriers if not one.opening]
        self.openings = [one for one in self.all_carriers if one.opening]
        self.unknown_payloads = {one.name: protocol_for(type(one))() for one in self.carriers if one.is_game}
        """The protocol of each carrier's sessions whose payloads nothing decodes."""
        for protocol in added:
            self._check_transports(protocol)
        self.added = frozenset(protocol.name for protocol in added)
        """The names of the user's own protocols."""
        classes = {
            protocol.name: protocol for protocol in (*_built_in(), *added) if issubclass(protocol, Protocol)
        }
        for name in classes.keys() & RESERVED_NAMES:
            raise NetcordError(f"a protocol can't be called {name}, which filters use; give it another name")
        chosen = _parse_options(options, classes)
        # Where two explain some traffic equally well the earlier wins, and that should be a declared one.
        ordered = sorted(classes.values(), key=lambda protocol: not protocol.declared)
        self._carriers_on: dict[tuple[str, bool], list[Carrier]] = {}
        self._keep([protocol(chosen.get(protocol.name)) for protocol in ordered])
        for one in self:
            if isinstance(one, UndeclaredProtocol) and one.schema_kind:
                own = {path: file.content for path, file in schemas.items() if file.kind == one.schema_kind}
                one.use_schemas(own)

    def _keep(self, protocols: list[Protocol]) -> None:
        self._protocols = {one.name: one for one in protocols}
        self.formats = [one for one in protocols if not one.declared]
        """The protocols that need no declaration."""
        self._protocols_on: dict[tuple[str, bool], list[Protocol]] = {}

    def protocols_on(self, name: str, is_stream: bool) -> list[Protocol]:
        """The protocols that may travel on a transport or a carrier."""
        if (name, is_stream) not in self._protocols_on:
            self._protocols_on[name, is_stream] = [one for one in self if rides(one, name, is_stream)]
        return self._protocols_on[name, is_stream]

    def carriers_on(self, name: str, is_stream: bool) -> list[Carrier]:
        """The carriers that may be found on a transport or a carrier."""
        if (name, is_stream) not in self._carriers_on:
            names = {name, "stream" if is_stream else "messages"}
            self._carriers_on[name, is_stream] = [c for c in self.carriers if not names.isdisjoint(c.runs_on)]
        return self._carriers_on[name, is_stream]

    def __iter__(self) -> Iterator[Protocol]:
        return iter(self._protocols.values())

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._protocols or name.lower() in self.unknown_payloads

    def __getitem__(self, name: str) -> Protocol:
        if name not in self:
            raise NetcordError(f"there is no protocol {name}.{self._instead_of(name)}")
        return self._protocols.get(name.lower()) or self.unknown_payloads[name.lower()]

    def _instead_of(self, name: str) -> str:
        layers = {"tcp", "udp", "tls", "ws", "wss", *(one.name for one in self.all_carriers)}
        if name.lower() in layers:
            return " That layer is found by itself. Name what it carries, such as json, or give -p raw."
        if name.endswith((".py", ".proto", ".godot")):
            return f" To use that file, give --load {name}."
        return _instead_of(name, [*self._protocols, *self.unknown_payloads])

    def forget_declared(self, *, formats_too: bool = False) -> None:
        """Keep only the carriers and the formats that need no declaration, to see a game as a stranger's."""
        self._keep([one for one in self if not (one.declared or formats_too or isinstance(one, Schema))])

    def transports_of(self, name: str) -> set[str]:
        """Which of `tcp` and `udp` may be at the bottom, for a transport or a carrier."""
        below = next((one.runs_on for one in self.all_carriers if one.name == name), None)
        if below is None:
            return {name} if name in ("tcp", "udp") else {"tcp", "udp"}
        return {transport for one in below if one != name for transport in self.transports_of(one)}

    def _check_transports(self, protocol: type[Protocol]) -> None:
        known = ["tcp", "udp", *(one.name for one in self.carriers)]
        for name in protocol.transports.keys() - known:
            raise NetcordError(
                f"{protocol.__name__}.transports: there is no transport {name}.{suggestion(name, known)}"
            )


def rides(protocol: Protocol, name: str, is_stream: bool) -> bool:
    """A protocol travels where it says. With no declaration, `udp` stands for any carrier of messages,
    and `tcp` for any stream."""
    plain = "tcp" if is_stream else "udp"
    return name in protocol.transports or (not protocol.declared and plain in protocol.transports)


def _check_carrier(carrier: type[Carrier]) -> None:
    if isinstance(getattr(carrier, "runs_on", ""), str):
        raise NetcordError(f'{carrier.__name__}.runs_on: list what it is found on, as in ("udp",)')
    if carrier.reader is Carrier.reader:
        raise NetcordError(f"{carrier.__name__} needs a method reader(link) that returns a CarrierReader")


def _instead_of(name: str, known: Iterable[str]) -> str:
    if name in bundled_plugins():
        return f" A bundled file has that name: add --load {name}, or --plugin {name} for a proxy plugin."
    hint = suggestion(name, known) or " `netcord protocols` lists them."
    return f"{hint} For a format of your own, `netcord learn` drafts a file for --load."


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
            raise NetcordError(f"there is no protocol {name}.{_instead_of(name, known)}")
        chosen.setdefault(name, {})[option] = value.strip()
    return chosen


def _declared_in(module: ModuleType) -> list[Declared]:
    """The protocols and carriers that a module or its submodules declare, as opposed to import."""
    return [
        value
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Protocol | Carrier)
        and f"{value.__module__}.".startswith(f"{module.__name__}.")
        and hasattr(value, "name")
    ]


def _built_in() -> Iterator[Declared]:
    for found in pkgutil.iter_modules(dissectors.__path__, "dissectors."):
        yield from _declared_in(importlib.import_module(found.name))


@functools.lru_cache(1)
def _entry_points(search_path: tuple[str, ...]) -> Iterable[EntryPoint]:
    """Finding them reads every installed package's metadata, so it is done once for a search path."""
    if not any(map(_may_have_entry_points, search_path)):
        return ()
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINT_GROUP)


def _may_have_entry_points(place: str) -> bool:
    """A quick look, since importing and asking the standard library takes a tenth of the start-up."""
    try:
        folders = [name for name in os.listdir(place or ".") if name.lower().endswith("-info")]  # noqa: PTH208
    except OSError:
        return Path(place).is_file()
    for folder in folders:
        with contextlib.suppress(OSError):
            if ENTRY_POINT_GROUP.encode() in Path(place, folder, "entry_points.txt").read_bytes():
                return True
    return False


def _installed() -> Iterator[Declared]:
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
        elif isinstance(loaded, type) and issubclass(loaded, Protocol | Carrier):
            yield loaded
        else:
            raise NetcordError(
                f"the entry point {entry.name} must name a Protocol class, or a module with one"
            )


def _extra(sources: Iterable[Declared | str]) -> Iterator[Declared]:
    for source in sources:
        if isinstance(source, type):
            yield source
        elif declared := _declared_in(load_file(source)):
            yield from declared
        else:
            raise NetcordError(f"{source} declares no protocol: it needs a subclass of netcord.Protocol")
