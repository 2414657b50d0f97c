"""The text files of a game engine's project, from which `--load` takes names."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from analyzer.limits import PROJECT_BYTES, PROJECT_FILES
from analyzer.text_files import read_text
from dissectors.toolkit import NetcordError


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
