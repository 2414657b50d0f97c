"""Output files that replace nothing until they are whole."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from analyzer.text_files import expand_home
from dissectors.toolkit import NetcordError


def output_path(name: str, inputs: Sequence[str]) -> Path:
    """Where to write, unless that would lose an input. `-` among the inputs is stdin."""
    path = expand_home(name)
    if name == "-" or path.is_dir():
        raise NetcordError(f"the output takes the name of a file, and {name or 'an empty name'} is none")
    if path.is_file() and any(_is_same_file(path, one) for one in inputs):
        raise NetcordError(f"{name} is an input, and would be lost: choose another name to write to")
    return path


def _is_same_file(path: Path, name: str) -> bool:
    with contextlib.suppress(OSError):
        return os.path.samestat(path.stat(), os.fstat(0) if name == "-" else expand_home(name).stat())
    return False


@contextlib.contextmanager
def output_file(name: str, inputs: Sequence[str] = (), *, live: bool = False) -> Iterator[BinaryIO]:
    """Write beside the file and rename at the end. A live one is written in place, to survive a kill."""
    path = output_path(name, inputs)
    in_place = live or (path.exists() and not path.is_file())
    target = path if in_place else path.resolve()
    draft = target if in_place else target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            yield file
        if not in_place:
            draft.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise NetcordError(f"can't write {name}: {error.strerror}. Choose another place.") from None
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)
