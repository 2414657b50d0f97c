"""Finding the methods that GDScript and C# scripts offer to other peers."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dissectors.formats.variant import GODOT4
from dissectors.formats.variant.writing import takes

_GD_NOISE = re.compile(
    r"""\#[^\n]* | \\\n | (?P<quotes>"{3}|'{3}|["'])(?:(?!(?P=quotes))[^\\]|\\.)*+(?P=quotes)?""",
    re.VERBOSE | re.DOTALL,
)
_GD_DECLARATION = re.compile(
    r"""^(?P<indent>[ \t]*+)(?=[@\w])
    | (?P<rpc>@rpc\b)
    | \bfunc\s+(?P<method>\w+)\s*\((?P<parameters>(?:[^()]|\([^()]*+\))*+)
    | \bclass_name\s+(?P<name>\w+)
    | \bclass\s+(?P<inner>\w+)
    | \bextends\s*(?P<base>"[^"]*"(?:\.\w+)*|[\w.]+)
    | \brpc_config\s*\(\s*&?"(?P<configured>\w+)(?=")""",
    re.VERBOSE | re.MULTILINE,
)
_CS_NOISE = re.compile(
    r"""//[^\n]*|/\*.*?\*/|@"(?:[^"]|"")*+"|"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)\'""", re.DOTALL
)
_CS_DECLARATION = re.compile(
    r"""\bclass\s+(?P<name>\w+)(?:<[^<>]*>)?\s*(?::\s*(?:\w+\.)*(?P<base>\w+))?
    | [\[,]\s*(?:Godot\.)?(?:Rpc|RPC)(?:Attribute)?\s*(?=[(\],])[^\]]{0,500}+\]\s*(?:\[[^\]]*+\]\s*)*+
      [^(){};]*?(?P<method>\w+)\s*\((?P<parameters>[^()]*+)""",
    re.VERBOSE,
)
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}")
_KINDS = {name.lower(): name for name, kind in GODOT4.named.items() if kind.form not in ("nil", "object")}

Parameters = tuple[str | None, ...]
"""The Variant type of each parameter that has one."""


class Script(NamedTuple):
    methods: tuple[tuple[str, ...], tuple[str, ...]]
    """The names in the order of their ids: those with `@rpc`, and those that `rpc_config` adds."""
    parameters: Mapping[str, Parameters]

    @property
    def checksum(self) -> str:
        joined = "".join(self.methods[1] + self.methods[0])
        import hashlib

        return hashlib.md5(joined.encode(), usedforsecurity=False).hexdigest()

    def typed(self, method: str, arguments: list[Any]) -> list[Any]:
        """The arguments, each marked with its parameter's type unless it is another sort of value."""
        marked = list(arguments)
        for place, name in enumerate(self.parameters.get(method, ())[: len(arguments)]):
            if name and takes(GODOT4.named[name], arguments[place]):
                marked[place] = {name: arguments[place]}
        return marked


@dataclass(eq=False)
class _Class:
    file: str
    base: str = ""
    methods: dict[str, Parameters] = field(default_factory=dict)
    configured: set[str] = field(default_factory=set)


class Scripts:
    """Classes are known by their file, their `class_name`, or `FILE.Inner`."""

    def __init__(self, resolve: Callable[[str], str]) -> None:
        self._resolve = resolve
        self._classes: dict[str, _Class] = {}

    def add_gdscript(self, file: str, source: str) -> None:
        scopes = [(-1, file, self._classes.setdefault(file, _Class(file)))]
        indent, is_marked = 0, False
        for found in _GD_DECLARATION.finditer(_GD_NOISE.sub(_quietened, source)):
            _, key, current = scopes[-1]
            match found.lastgroup:
                case "indent":
                    indent = len(found["indent"])
                    while indent <= scopes[-1][0]:
                        scopes.pop()
                case "rpc":
                    is_marked = True
                case "parameters" if is_marked:
                    hints = (one.partition(":")[2].partition("=")[0] for one in _split(found["parameters"]))
                    current.methods[found["method"]], is_marked = _types(hints), False
                case "name":
                    self._classes[found["name"]] = current
                case "inner":
                    key = f"{key}.{found['inner']}"
                    scopes.append((indent, key, self._classes.setdefault(key, _Class(file))))
                case "base":
                    current.base = found["base"]
                case "configured":
                    current.configured.add(found["configured"])

    def add_csharp(self, file: str, source: str) -> None:
        """A script is the class that is named like its file. Its other parts may be in other files."""
        stem, current = posixpath.basename(file).removesuffix(".cs"), None
        for found in _CS_DECLARATION.finditer(_CS_NOISE.sub(" ", source)):
            if name := found["name"]:
                # A nested class seldom has remote methods, and those after it are the outer one's.
                if current is None or name == stem or found.string[: found.start()].endswith("partial "):
                    current = self._classes.setdefault(f"C#{name}", _Class(file))
                    current.base = current.base or (f"C#{found['base']}" if found["base"] else "")
                    self._classes.update({file: current} if name == stem else {})
            elif current:
                hints = ((one.split() or [""])[0] for one in _split(found["parameters"]))
                current.methods[found["method"]] = _types(hints)

    def all(self) -> Iterator[tuple[str, Script]]:
        """Each class by its key. One that calls `rpc_config` comes first without those methods."""
        for key, one in self._classes.items():
            chain = [one]
            while (base := self._base_of(chain[-1])) and base not in chain:
                chain.append(base)
            parameters = {name: types for part in reversed(chain) for name, types in part.methods.items()}
            yield key, Script((tuple(sorted(parameters)), ()), parameters)
            if configured := {name for part in chain for name in part.configured}:
                yield key, Script((tuple(sorted(parameters)), tuple(sorted(configured))), parameters)

    def _base_of(self, one: _Class) -> _Class | None:
        if one.base.startswith('"'):
            path, _, inner = one.base[1:].partition('"')
            if "://" not in path:
                beside = posixpath.join(posixpath.dirname(one.file.removeprefix("res://")), path)
                path = f"res://{posixpath.normpath(beside)}"
            return self._classes.get(self._resolve(path) + inner)
        name, dot, inner = one.base.partition(".")
        if outer := self._classes.get(f"{one.file}.{one.base}"):
            return outer
        named = self._classes.get(name)
        return self._classes.get(f"{named.file}.{inner}") if named and dot else named


def _quietened(found: re.Match[str]) -> str:
    """Comments go, and only strings that may be a path or a method's name stay."""
    text = found[0]
    if text[0] in "#\\":
        return " "
    is_wanted = text[1:-1].isidentifier() or text[1:-1].endswith(".gd") or text[1:].startswith("uid://")
    return f'"{text[1:-1]}"' if is_wanted and "\n" not in text else '""'


def _split(parameters: str) -> list[str]:
    return _BRACKETED.sub("", parameters.replace("[]", "?")).split(",")


def _types(hints: Iterator[str]) -> Parameters:
    return tuple(_KINDS.get(hint.strip().lower()) for hint in hints)
