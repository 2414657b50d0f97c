"""Reading twice what may be a pipe."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from analyzer.capture.sources import InputFile
from analyzer.output.files import cleaning_up


@contextlib.contextmanager
def rereadable(path: str) -> Iterator[str]:
    """The path itself, or that of a private copy."""
    source = InputFile(path)
    if source.rereadable:
        yield path
        return
    folder = tempfile.TemporaryDirectory(prefix="netcord-")
    with cleaning_up(folder.cleanup):
        copy = Path(folder.name, "piped-input")
        with copy.open("wb") as file:
            file.writelines(source.chunks())
        yield str(copy)
