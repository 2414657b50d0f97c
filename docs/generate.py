"""Fills in the manual's tables and figures from the code: `python docs/generate.py [PAGE.md ...]`."""

from __future__ import annotations

import pkgutil
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import click

from analyzer.cli.main import SUMMARIES
from analyzer.cli.options import decoding_options
from analyzer.languages.vocabulary import Vocabulary
from analyzer.limits import KIB, MIB
from analyzer.output.reference import Table
from analyzer.sessions.registry import Registry

DOCS = Path(__file__).parent
GENERATED = re.compile(r"(<!-- generated: ([^>]*?) -->\n).*?(<!-- end -->)", re.DOTALL)
FIGURE = re.compile(r"[\d,.]+ (\w+) <!-- = ([\w.]+) -->")
"""A number and its unit, followed by the constant that holds it: `16 MiB <!-- = analyzer.limits.X -->`."""


def table(source: Table) -> Iterator[str]:
    used = [index for index in range(len(source.headings)) if any(row[index] for row in source.rows)]
    if not used:
        return
    rows = [(f"`{row[0]}`", *row[1:]) for row in source.rows]
    for row in (source.headings, ("---",) * len(source.headings), *rows):
        yield "| " + " | ".join(row[index].replace("|", "\\|") for index in used) + " |"


def filter_names() -> Iterator[str]:
    names: dict[str, list[str]] = {}
    for name, meaning in Vocabulary(Registry()).meanings.items():
        names.setdefault(meaning, []).append(name)
    return table(Table(("name", "meaning"), [("`, `".join(same), text) for text, same in names.items()]))


def commands() -> Iterator[str]:
    return table(Table(("command", "does"), list(SUMMARIES.items())))


def decoding_flags() -> Iterator[str]:
    context = click.Context(click.command()(decoding_options(lambda: None)))
    records = [one.get_help_record(context) for one in context.command.params]
    return table(Table(("flag", "meaning"), [record for record in records if record]))


SECTIONS: dict[str, Callable[..., Iterator[str]]] = {
    section.__name__: section for section in (filter_names, commands, decoding_flags)
}


def figure(match: re.Match[str]) -> str:
    value, unit = pkgutil.resolve_name(match[2]), match[1].removesuffix("s")
    if unit in ("byte", "KiB", "MiB"):
        size, unit = next(one for one in ((MIB, "MiB"), (KIB, "KiB"), (1, "bytes")) if value % one[0] == 0)
        value //= size
    elif value != 1:
        unit += "s"
    return f"{value:,.10g} {unit} <!-- = {match[2]} -->"


def regenerate(text: str) -> str:
    def fill(match: re.Match[str]) -> str:
        name, *arguments = match[2].split()
        body = "\n".join(SECTIONS[name](*arguments)).strip("\n")
        return f"{match[1]}{body}\n\n{match[3]}"

    return FIGURE.sub(figure, GENERATED.sub(fill, text))


if __name__ == "__main__":
    for page in [Path(name) for name in sys.argv[1:]] or sorted(DOCS.rglob("*.md")):
        page.write_text(regenerate(page.read_text(encoding="utf-8")), encoding="utf-8")
