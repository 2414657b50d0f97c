"""Checks the files on a command line against each other, before the command does anything.

A command declares them with its `click.Path` parameters. One that is `--write`, or whose metavar begins with
OUT, is an output, and it is a capture if its metavar ends in `.pcapng`. Every other one is an input.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from analyzer import inputs

ARGUMENTS = "netcord.arguments"
"""The key, in the context's `meta`, of the command's arguments as they were typed."""


class _Guarded:
    """A command's callback."""

    def __init__(self, callback: Callable[..., Any]) -> None:
        self._callback = callback
        functools.update_wrapper(self, callback, updated=())

    def __call__(self, *arguments: Any, **values: Any) -> Any:
        context = click.get_current_context()
        read: list[str] = []
        written: list[tuple[str, bool]] = []
        for parameter in context.command.params:
            value, metavar = values.get(parameter.name or ""), parameter.metavar or ""
            if value and isinstance(parameter.type, click.Path):
                names = [str(one) for one in value] if isinstance(value, tuple) else [str(value)]
                if parameter.name == "write" or metavar.startswith("OUT"):
                    written += [(name, metavar.endswith(".pcapng")) for name in names]
                else:
                    read += names
        with inputs.tracking(read):
            if read or written:
                _check(read, written, context.meta.get(ARGUMENTS, []))
            return self._callback(*arguments, **values)


def guard(command: click.Command) -> None:
    if command.callback and not isinstance(command.callback, _Guarded):
        command.callback = _Guarded(command.callback)
    for subcommand in getattr(command, "commands", {}).values():
        guard(subcommand)


def _check(read: list[str], written: list[tuple[str, bool]], arguments: list[str]) -> None:
    from analyzer.output.files import is_same_file, output_path, refuse_capture
    from dissectors.toolkit import NetcordError

    for name in read:
        if is_same_file(name, "/dev/stdout"):
            raise NetcordError(f"standard output goes into the input {name}: redirect it to another file")
    # A command that takes a folder checks each file in it as it opens that file.
    files = [(name, is_capture) for name, is_capture in written if not Path(name).is_dir()]
    for name, is_capture in files:
        output_path(name)
        if not is_capture or _begins_a_wildcard(name, read, arguments):
            refuse_capture(name)
        if not name.startswith(("/dev/", "/proc/")) and is_same_file(name, "/dev/stdout"):
            raise NetcordError(f"standard output goes to {name} too: give each output a name of its own")
    for (first, _), (second, _) in itertools.combinations(files, 2):
        if is_same_file(first, second):
            raise NetcordError(f"two outputs would go to {second}: give each a name of its own")


def _begins_a_wildcard(name: str, read: list[str], arguments: list[str]) -> bool:
    """Whether this is the slip `-w *.pcap`, which makes an output of the first of a folder's captures."""
    from analyzer.capture.files import is_own_capture

    path = Path(name)
    for word, following in itertools.pairwise(arguments):
        if word == name and following in read:
            is_sibling = (Path(following).parent, Path(following).suffix) == (path.parent, path.suffix)
            return is_sibling and name.lower() < following.lower() and not is_own_capture(path)
    return False
