"""Reading the scripted nodes, spawners and synchronizers of text scenes and resources (.tscn and .tres)."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

MAX_SCENE_NODES = 10_000
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_ENTRY = re.compile(
    rf"""^[ \t]*+(?:\[(?P<section>[a-z_]+)(?P<attributes>(?:{_STRING}|[^"\n]++)*+)
    | (?P<key>[\w/]++)[ \t]*+=)?(?P<value>(?:{_STRING}|[^"\n]++)*+)""",
    re.VERBOSE | re.MULTILINE | re.DOTALL,
)
_ATTRIBUTE = re.compile(rf"(\w++)\s*=\s*({_STRING}|\w+\([^()]*\)|[\w.]+)", re.DOTALL)
_STRINGS = re.compile(_STRING, re.DOTALL)
_REFERENCE = re.compile(r'\s*(Ext|Sub)Resource\(\s*"?([^")\s]*)')
_PROPERTY = re.compile(r"properties/([0-9]{1,6})/path")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_WANTED = ("script", "root_path", "replication_config", "spawn_path", "_spawnable_scenes", "properties/")
NEVER, ALWAYS, ON_CHANGE = "012"
MAX_NESTING = 64


class Config(NamedTuple):
    """A SceneReplicationConfig: the properties that are sent at the spawn, always, and on change."""

    spawn: tuple[str, ...]
    always: tuple[str, ...]
    on_change: tuple[str, ...]


@dataclass(frozen=True)
class Node:
    order: tuple[int, ...]
    """Sorts the nodes as they enter the tree."""
    script: str | None = None
    config: Config | None = None
    root_path: str = ".."
    spawn_path: str | None = None
    scenes: tuple[str, ...] = ()


@dataclass
class Section:
    kind: str
    attributes: dict[str, str]
    values: dict[str, str] = field(default_factory=dict)


Tree = dict[tuple[str, ...], Node]
"""A scene's nodes by their paths from its root, with those of the scenes in it."""


def strings_in(value: str) -> list[str]:
    return [
        re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), text[1:-1], flags=re.DOTALL)
        for text in _STRINGS.findall(value)
    ]


def text_of(value: str) -> str:
    return next(iter(strings_in(value)), value.strip())


class Resource:
    """One text file of Godot's, with only the values that matter here."""

    def __init__(self, path: str, text: str) -> None:
        self.path = path
        self.sections: list[Section] = []
        for entry in _ENTRY.finditer(text):
            if kind := entry["section"]:
                pairs = _ATTRIBUTE.findall(entry["attributes"])
                attributes = {key: text_of(one) if one[0] == '"' else one for key, one in pairs}
                self.sections.append(Section(kind, attributes))
            elif entry["key"] and self.sections and entry["key"].startswith(_WANTED):
                self.sections[-1].values[entry["key"]] = entry["value"].strip()
        self.by_id = {(one.kind[:3], one.attributes.get("id")): one for one in self.sections}

    def referent(self, value: str) -> Section | None:
        found = _REFERENCE.match(value)
        return self.by_id.get((found[1].lower(), found[2])) if found else None


class Scenes:
    def __init__(self, resources: dict[str, Resource], resolve: Callable[..., str]) -> None:
        self._resources = resources
        self._resolve = resolve
        self._trees: dict[str, Tree] = {}

    def root_name(self, path: str) -> str:
        nodes = (one for one in self._resources[path].sections if one.kind == "node")
        return next((one.attributes.get("name", "") for one in nodes), "")

    def tree(self, path: str, depth: int = 0) -> Tree:
        if path not in self._trees:
            # A scene that holds itself finds this empty tree.
            self._trees[path] = {}
            if path in self._resources and depth < MAX_NESTING:
                self._trees[path] = self._build(self._resources[path], depth)
        return self._trees[path]

    def _build(self, resource: Resource, depth: int) -> Tree:
        tree: Tree = {}
        count = 0
        for number, section in enumerate(one for one in resource.sections if one.kind == "node"):
            attributes = section.attributes
            parent = tuple(name for name in attributes.get("parent", "").split("/") if name not in ("", "."))
            place = (*parent, attributes.get("name", "")) if "parent" in attributes else ()
            above = (parent[:length] for length in range(len(parent), -1, -1))
            order = (*next((tree[one].order for one in above if one in tree), ()), number)
            instanced = self.tree(self._file(resource, attributes.get("instance", "")) or "", depth + 1)
            if count + len(instanced) <= MAX_SCENE_NODES:
                count += len(instanced)
                for inner, node in instanced.items():
                    tree[*place, *inner] = replace(node, order=(*order, -1, *node.order) if inner else order)
            tree[place] = self._changed(tree.get(place) or Node(order), resource, section)
        kept = [
            (place, node) for place, node in tree.items() if node.script or node.config or node.spawn_path
        ]
        return dict(sorted(kept, key=lambda entry: entry[1].order))

    def _changed(self, node: Node, resource: Resource, section: Section) -> Node:
        values = section.values
        if "script" in values:
            node = replace(node, script=self._file(resource, values["script"]))
        if "replication_config" in values:
            node = replace(node, config=self._config(resource, values["replication_config"]))
        if "root_path" in values:
            node = replace(node, root_path=text_of(values["root_path"]))
        if "spawn_path" in values:
            node = replace(node, spawn_path=text_of(values["spawn_path"]))
        if "_spawnable_scenes" in values:
            node = replace(node, scenes=tuple(map(self._resolve, strings_in(values["_spawnable_scenes"]))))
        return node

    def _file(self, resource: Resource, value: str) -> str | None:
        if (section := resource.referent(value)) is None:
            return None
        if section.kind == "sub_resource":
            return f"{resource.path}::{section.attributes['id']}"
        return self._resolve(section.attributes.get("uid", ""), section.attributes.get("path", ""))

    def _config(self, resource: Resource, value: str) -> Config | None:
        section = resource.referent(value)
        if section and section.kind == "ext_resource":
            other = self._resources.get(self._file(resource, value) or "")
            section = other.by_id.get(("res", None)) if other else None
        if section is None:
            return None
        values, spawn, modes = section.values, [], {}
        for number in sorted((found[1] for key in values if (found := _PROPERTY.fullmatch(key))), key=int):
            prefix = f"properties/{number}/"
            name = text_of(values[f"{prefix}path"]).removeprefix(".:").removeprefix(":")
            # An entry of a SYNC has these keys already.
            name = f".:{name}" if name in ("node", "values", "indexes") else name
            spawn += [name] * (values.get(f"{prefix}spawn") != "false")
            # Godot 4.0 and 4.1 have two switches in place of the mode.
            mode = NEVER if values.get(f"{prefix}sync") == "false" else ALWAYS
            mode = ON_CHANGE if values.get(f"{prefix}watch") == "true" else mode
            modes[name] = values.get(f"{prefix}replication_mode", mode)
        always, on_change = ([name for name in modes if modes[name] == one] for one in (ALWAYS, ON_CHANGE))
        return Config(tuple(spawn), tuple(always), tuple(on_change))
