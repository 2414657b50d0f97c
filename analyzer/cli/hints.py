"""What to type instead of a command or flag that doesn't exist.

Spelling alone misleads: the flag that is spelt most like `--json` is `--count`. So the words that people
bring from other tools are listed with their meaning here, and only a near miss counts as a slip of the hand.
"""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping

import click

_COMMANDS = {
    "capture": "`netcord proxy -w FILE` records a game, and so does `netcord sniff -w FILE`, as root.",
    "edit": "`netcord proxy --rule RULE` edits a live game, and `netcord rewrite` a capture.",
    "help": "`netcord COMMAND --help` describes a command.",
}
_COMMANDS["record"] = _COMMANDS["capture"]

_FLAGS = {
    "--json": ("--format jsonl", "--format json"),
    "--jsonl": ("--format jsonl", "--format json"),
    "--csv": ("--format csv",),
    "-T": ("--format",),
    "--output": ("--write",),
    "--out": ("--write",),
    "--proto": ("--load game.proto",),
    "--schema": ("--load",),
    "--project": ("--load project.godot",),
    "--port": ("--listen", "--filter 'tcp.port == N'"),
    "--host": ("--to",),
    "--target": ("--to",),
    "--limit": ("--count",),
}
"""The first that the command takes is offered."""


def for_command(word: str, known: Collection[str]) -> str:
    """A sentence with its leading space, or nothing."""
    if word in _COMMANDS:
        return f" {_COMMANDS[word]}"
    close = difflib.get_close_matches(word.lower()[:80], known, n=1, cutoff=0.7)
    return f" Did you mean {close[0]}?" if close else ""


def for_flag(flag: str, command: click.Command, others: Mapping[str, click.Command]) -> str:
    """A sentence with its leading space, or nothing."""
    own = _flags(command)
    for usage in _FLAGS.get(flag, ()):
        name, _, value = usage.partition(" ")
        if name in own and (not value or value in getattr(own[name].type, "choices", [value])):
            return f" Use {usage}."
    if not flag.startswith("--"):
        return ""
    if takers := [name for name, other in others.items() if flag in _flags(other)]:
        return f" It belongs to: {', '.join(takers)}."
    words = [name[2:] for name in own if name.startswith("--")]
    close = [word for word in words if word.startswith(flag[2:])]
    close += difflib.get_close_matches(flag[2:82], words, n=1, cutoff=0.75)
    return f" Did you mean --{close[0]}?" if close else ""


def _flags(command: click.Command) -> dict[str, click.Option]:
    options = [one for one in command.params if isinstance(one, click.Option) and not one.hidden]
    return {name: option for option in options for name in option.opts}
