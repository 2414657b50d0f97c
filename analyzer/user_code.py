"""Running a user's Python file, and saying where in it something went wrong."""

from __future__ import annotations

import sys
import traceback
from pathlib import Path
from types import ModuleType

from analyzer.bundled_files import bundled_plugins
from analyzer.text_files import expand_home, read_text
from dissectors.toolkit import NetcordError
from dissectors.toolkit.errors import suggestion

_loaded_paths: set[str] = set()


def load_file(name_or_path: str) -> ModuleType:
    """Run a Python file, or the bundled plugin of that name, as a new module."""
    path = _locate(name_or_path)
    source = read_text(path, "Python file")
    module = ModuleType(f"netcord_user_{path.stem}_{len(sys.modules)}")
    module.__file__ = str(path)
    _loaded_paths.add(str(path))
    # Last, so that it can import its neighbours and they hide nothing of ours.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    # Dataclasses look their module up by name.
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        place = f"{path}, line {error.lineno}" if error.lineno else f"{path} is no Python file"
        raise NetcordError(f"{place}: {error.msg}") from error
    except Exception as error:
        raise NetcordError(describe_failure(error)) from error
    return module


def _locate(name_or_path: str) -> Path:
    path = expand_home(name_or_path)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    bundled = bundled_plugins()
    name = name_or_path.lower().replace("_", "-")
    if name not in bundled:
        raise NetcordError(
            f"{name_or_path} is neither a file nor a bundled plugin.{suggestion(name, bundled)}"
        )
    return bundled[name]


def count_as_users(module: ModuleType) -> None:
    """Locate failures in an installed module as in a loaded file."""
    if module.__file__:
        _loaded_paths.add(module.__file__)


def loaded_files() -> list[str]:
    return sorted(_loaded_paths)


def neighbours() -> list[str]:
    """The modules that have been imported from beside a loaded file."""
    folders = {Path(path).resolve().parent for path in _loaded_paths}
    files = {
        name: getattr(module, "__dict__", {}).get("__file__") for name, module in list(sys.modules.items())
    }
    return [
        file
        for name, file in files.items()
        if isinstance(file, str)
        and any(Path(file).with_suffix("").is_relative_to(one / name.partition(".")[0]) for one in folders)
    ]


def user_location(error: BaseException) -> str | None:
    """The last line of a user's file that an exception passed through."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in _loaded_paths]
    return f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else None


def describe_failure(error: BaseException) -> str:
    """One line on an exception from a user's code."""
    cause = str(error) if isinstance(error, NetcordError) else f"{type(error).__name__}: {error}"
    location = user_location(error)
    return f"{location}: {cause}" if location else cause
