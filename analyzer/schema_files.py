"""Files for `--load` that hold no Python, but give a format its names and types."""

from __future__ import annotations

import importlib.util
import os
import re
import sys
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from analyzer.limits import PROJECT_BYTES, PROJECT_FILES
from analyzer.text_files import expand_home, read_bytes, read_text
from dissectors.toolkit import NetcordError

_DESCRIPTOR_SUFFIXES = (".pb", ".binpb", ".desc", ".descriptor", ".dsc", ".fds", ".protoset")
_DESCRIPTOR_SET = re.compile(rb"\n[\x80-\xff]*.\n[\x80-\xff]?.[^\0-\x1f]+\.proto[\x12\x1a\"*]", re.DOTALL)
_IMPORT_OR_TEXT = re.compile(
    r"""\bimport\s*(?:public|weak|option)?\s*["']([^"'\n]+)["'] | //.* | /\*(?s:.*?)(?:\*/|\Z)
    | "[^"\n]*" """,
    re.VERBOSE,
)
_GODOT_SUFFIXES = (".gd", ".cs", ".tscn", ".tres", ".uid")
_BUNDLED = "google/protobuf/"


class SchemaFile(NamedTuple):
    kind: str
    """It goes to the protocols with this `schema_kind`."""
    content: Any


def read_schema(name: str) -> SchemaFile | None:
    """The schema in this file, or None if it is any other kind of file.

    A .proto file's content is the descriptor set that it compiles to, and a project's is its files' text.
    """
    path = expand_home(name)
    if (suffix := path.suffix.lower()) == ".proto":
        return SchemaFile(".proto", _compile(path))
    if suffix == ".godot" or (path / "project.godot").is_file():
        settings = path / "project.godot" if path.is_dir() else path
        return SchemaFile(".godot", read_project(settings, _GODOT_SUFFIXES, ".gdignore"))
    if suffix in _GODOT_SUFFIXES:
        raise NetcordError(f"{path} is only part of a project; load the project.godot that it belongs to")
    if suffix in _DESCRIPTOR_SUFFIXES or (suffix != ".py" and path.is_file()):
        content = read_bytes(path, "schema")
        if suffix in _DESCRIPTOR_SUFFIXES or _DESCRIPTOR_SET.match(content):
            return SchemaFile(".proto", content)
    return None


def _compile(path: Path) -> bytes:
    """The compiler is given clean copies, since it takes only UTF-8, and finds no import by itself."""
    import subprocess
    import tempfile

    if importlib.util.find_spec("grpc_tools") is None:
        raise NetcordError(f"{path} needs a compiler: pip install grpcio-tools, or load a descriptor set")
    sources = _with_imports(path)
    with tempfile.TemporaryDirectory(prefix="netcord-") as folder:
        for name, (_, text) in sources.items():
            (copy := Path(folder, "in", name)).parent.mkdir(parents=True, exist_ok=True)
            copy.write_text(text, encoding="utf-8")
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "-I.", "--include_imports", "-o../set"]
        done = subprocess.run(
            [*command, f"./{next(iter(sources))}"],
            cwd=Path(folder, "in"),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        if done.returncode == 0:
            return Path(folder, "set").read_bytes()
    lines = [
        line for line in done.stderr.decode(errors="replace").splitlines() if "warning" not in line.lower()
    ]
    for line in lines:
        if (match := re.fullmatch(r"(?:\./)?(.+?):(\d+):\d+: (.*)", line)) and match[1] in sources:
            raise NetcordError(f"{sources[match[1]][0]}, line {match[2]}: {match[3]}")
    raise NetcordError(f"{path} doesn't compile: {lines[-1] if lines else 'the compiler gave no reason'}")


def _with_imports(path: Path) -> dict[str, tuple[Path, str]]:
    """The file and all that it imports, by the names that the compiler will look for."""
    sources = {path.name: (path, read_text(path, "schema"))}
    waiting = [path.name]
    while waiting:
        importer, text = sources[waiting.pop()]
        for name in filter(None, _IMPORT_OR_TEXT.findall(text)):
            if name not in sources and not name.startswith(_BUNDLED):
                found = _find_import(name, importer, path)
                sources[name] = found, read_text(found, "schema")
                waiting.append(name)
    return sources


def _find_import(name: str, importer: Path, loaded: Path) -> Path:
    """An import is relative to a root that the files don't name, so each folder above them is tried."""
    relative = PurePosixPath(name)
    if relative.is_absolute() or ".." in relative.parts:
        raise NetcordError(f"{importer} imports {name}, but protobuf allows no path with .. or a leading /")
    roots = [*loaded.absolute().parents, *importer.absolute().parents, Path()]
    for candidate in [*(root / relative for root in roots), importer.parent / relative.name]:
        if candidate.is_file() and not candidate.samefile(importer):
            return candidate
    raise NetcordError(
        f"{importer} imports {name}, which is in no folder above it. Put it there, or run netcord in the "
        "folder that the import is relative to."
    )


def read_project(settings: Path, suffixes: Collection[str], ignored: str) -> dict[str, str]:
    """The text of the settings file, and of those with these suffixes in and below its folder, by their
    relative paths. Hidden folders are left out, as are those with a file called `ignored` or like `settings`.
    """
    root = settings.parent
    files = {"": read_text(settings, "project")}
    visited: set[Path] = set()
    count = size = 0
    for name, folders, names in os.walk(root, followlinks=True):
        folder = Path(name)
        is_apart = folder != root and (ignored in names or settings.name in names)
        if is_apart or folder.resolve() in visited:
            folders.clear()
            continue
        visited.add(folder.resolve())
        folders[:] = sorted(one for one in folders if not one.startswith("."))
        paths = [
            path for one in sorted(names) if (path := folder / one).suffix in suffixes and path.is_file()
        ]
        count += len(names) + 1
        size += sum(path.stat().st_size for path in paths)
        if count > PROJECT_FILES or size > PROJECT_BYTES:
            raise NetcordError(
                f"{settings} has more than {PROJECT_FILES:,} files, or {PROJECT_BYTES >> 20} MiB of "
                f"scripts and scenes. Put an empty {ignored} in the folders that the game doesn't need."
            )
        files.update({path.relative_to(root).as_posix(): read_text(path, "project's file") for path in paths})
    return files
