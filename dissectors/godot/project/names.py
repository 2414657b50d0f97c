"""Matching the node paths of a running game to the scenes of its project.

Scripts add scenes anywhere and rename their roots, so a path is matched by its end. Every scene that fits
as well as the best stays in question, and a name is given only where those agree.
"""

from __future__ import annotations

import posixpath
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations, islice
from typing import TypeVar

from dissectors.godot.project.scenes import Config, Node, Resource, Scenes, text_of
from dissectors.godot.project.scripts import Script, Scripts
from dissectors.godot.project.synchronizers import Spawned, Synchronizer

MAX_CHOICES = 256
"""How many ways of choosing a scene's synchronizers are tried for one spawn."""

ScenesAt = Callable[[str], Sequence[str]]
"""The scenes of which the node at a path may have been spawned."""
T = TypeVar("T")


class Project:
    def __init__(self, texts: Mapping[str, str]) -> None:
        """`texts` holds each file's by its relative path, and that of project.godot by the empty one."""
        files = {f"res://{path}": text for path, text in texts.items()}
        resources = {path: Resource(path, text) for path, text in files.items() if _is_resource(path, text)}
        self._uids = {text.strip(): path[:-4] for path, text in files.items() if path.endswith(".uid")}
        for path, resource in resources.items():
            self._uids.update({one.attributes.get("uid", ""): path for one in resource.sections[:1]})
        self._uids.pop("", None)
        self._by_file = dict(everything := list(self._read_scripts(files, resources)))
        self.scripts = {script.checksum: script for _, script in everything}
        """The scripts, by the hash that Godot sends with a node's path."""

        scenes = Scenes(resources, self._resolve)
        self._trees = {path: scenes.tree(path) for path in resources if path.endswith(".tscn")}
        self._by_name: dict[str, list[tuple[tuple[str, ...], Node]]] = defaultdict(list)
        for path, tree in self._trees.items():
            self._index(scenes.root_name(path), tree)
        for name, given in _autoloads(texts.get("", "")):
            path = self._resolve(given)
            self._index(name, self._trees.get(path, {(): Node((), script=path)}))
        self._matching = lru_cache(maxsize=1024)(self._match)
        self._fitting = lru_cache(maxsize=1024)(self._fit)

    def _resolve(self, *names: str) -> str:
        """The file that a uid or a path stands for."""
        return next((self._uids[name] for name in names if name in self._uids), names[-1])

    def _read_scripts(
        self, files: Mapping[str, str], resources: Mapping[str, Resource]
    ) -> Iterator[tuple[str, Script]]:
        scripts = Scripts(self._resolve)
        for path, text in files.items():
            if path.endswith((".gd", ".cs")):
                (scripts.add_gdscript if path.endswith(".gd") else scripts.add_csharp)(path, text)
        for path, resource in resources.items():
            for section in resource.sections:
                if source := section.values.get("script/source"):
                    scripts.add_gdscript(f"{path}::{section.attributes.get('id')}", text_of(source))
        return scripts.all()

    def _index(self, root: str, tree: Mapping[tuple[str, ...], Node]) -> None:
        for place, node in tree.items():
            self._by_name[(root, *place)[-1]].append(((root, *place), node))

    def _nodes_at(self, path: str, scenes_at: ScenesAt) -> list[Node]:
        steps = tuple(path.split("/"))
        for length in range(len(steps), 0, -1):
            trees = [self._trees.get(scene, {}) for scene in scenes_at("/".join(steps[:length]))]
            if nodes := [tree[steps[length:]] for tree in trees if steps[length:] in tree]:
                return nodes
        return self._matching(steps)

    def _match(self, steps: tuple[str, ...]) -> list[Node]:
        fits = []
        for whole, node in self._by_name.get(steps[-1], ()):
            if steps[-len(whole) :] == whole:
                fits.append((2 * len(whole), node))
            elif len(whole) > 1 and steps[1 - len(whole) :] == whole[1:]:
                # Godot adds digits to the name of a second instance.
                root = steps[-len(whole)] if len(steps) >= len(whole) else ""
                fits.append((2 * len(whole) - 2 + (root.rstrip("0123456789_") == whole[0]), node))
        best = max((score for score, _ in fits), default=0)
        return [node for score, node in fits if score == best]

    def script_at(self, path: str, scenes_at: ScenesAt) -> Script | None:
        scripts = [self._by_file.get(node.script or "") for node in self._nodes_at(path, scenes_at)]
        return scripts[0] if len({script and script.methods for script in scripts}) == 1 else None

    def synchronizers_at(self, path: str, scenes_at: ScenesAt) -> tuple[Synchronizer, ...]:
        nodes = self._nodes_at(path, scenes_at)
        found = (Synchronizer(_joined(path, node.root_path), *node.config) for node in nodes if node.config)
        return tuple(dict.fromkeys(found))

    def spawn(
        self, spawner: str, index: int, name: str, ids: int, values: int, scenes_at: ScenesAt
    ) -> Spawned:
        """The names for a spawn of the scene at `index` that has so many synchronizers' ids and values."""
        spawners = [node for node in self._nodes_at(spawner, scenes_at) if node.spawn_path is not None]
        parent = _only({_joined(spawner, node.spawn_path or "") for node in spawners})
        node = None if parent is None else _joined(parent, name)
        listed = tuple(dict.fromkeys(one.scenes[index] for one in spawners if index < len(one.scenes)))
        scenes, properties, by_id = self._fitting(listed, ids, values)
        candidates = tuple(tuple(Synchronizer(node or name, *one) for one in configs) for configs in by_id)
        return Spawned(node, _only(set(listed)), properties, scenes, candidates)

    def _fit(
        self, listed: tuple[str, ...], ids: int, values: int
    ) -> tuple[tuple[str, ...], tuple[str, ...] | None, list[list[Config]]]:
        """The scenes that may have been spawned, the names of the values, and what each id may stand for.

        A script may spawn any scene. A spawn has only the synchronizers that its sender controls.
        """
        choices = [
            (scene, chosen)
            for scene in listed or (self._trees if ids else ())
            for chosen in islice(combinations(self._root_configs(scene), ids), MAX_CHOICES)
            if sum(len(one.spawn) for one in chosen) == values
        ]
        scenes = listed or tuple(dict.fromkeys(scene for scene, _ in choices))
        properties = _only({tuple(key for one in chosen for key in one.spawn) for _, chosen in choices})
        by_id = zip(*(chosen for _, chosen in choices), strict=True)
        return scenes, properties, [list(dict.fromkeys(configs)) for configs in by_id]

    def _root_configs(self, scene: str) -> list[Config]:
        """The configurations of the synchronizers for the scene's root. Others go by their paths, and not in
        a spawn."""
        nodes = self._trees.get(scene, {}).items()
        return [one.config for at, one in nodes if one.config and _joined("/".join(at), one.root_path) == "."]


def _is_resource(path: str, text: str) -> bool:
    return path.endswith(".tscn") or (path.endswith(".tres") and "SceneReplicationConfig" in text[:200])


def _autoloads(settings: str) -> Iterator[tuple[str, str]]:
    for line in settings.partition("[autoload]")[2].partition("\n[")[0].splitlines():
        name, equals, value = line.partition("=")
        if equals:
            yield name.strip(), text_of(value).removeprefix("*")


def _joined(path: str, relative: str) -> str:
    return posixpath.normpath(posixpath.join(path, relative)).removeprefix("/root/")


def _only(values: set[T]) -> T | None:
    return values.pop() if len(values) == 1 else None
