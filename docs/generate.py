"""Fills in the manual's tables and figures from the code: `python docs/generate.py [PAGE.md ...]`."""

from __future__ import annotations

import pkgutil
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import click

from analyzer.cli.main import SUMMARIES, netcord
from analyzer.languages.vocabulary import Vocabulary
from analyzer.limits import KIB, MIB
from analyzer.output import reference
from analyzer.output.reference import Table
from analyzer.sessions.registry import Registry
from analyzer.sessions.rulebook import transport_rules

DOCS = Path(__file__).parent
GENERATED = re.compile(r"(<!-- generated: ([^>]*?) -->\n).*?(<!-- end -->)", re.DOTALL)
FIGURE = re.compile(r"[\d,.]+ (\w+) <!-- = ([\w.]+) -->")
"""A number and its unit, followed by the constant that holds it: `16 MiB <!-- = analyzer.limits.X -->`."""


def table(source: Table, *, names: bool = True) -> Iterator[str]:
    used = [index for index in range(len(source.headings)) if any(row[index] for row in source.rows)]
    if not used:
        return
    rows = [(f"`{row[0]}`" if names else row[0], *row[1:]) for row in source.rows]
    for row in (source.headings, ("---",) * len(source.headings), *rows):
        yield "| " + " | ".join(row[index].replace("|", "\\|") for index in used) + " |"


def messages(name: str) -> Iterator[str]:
    protocol = Registry()[name]
    dialect = protocol.dialects[0]
    for message in protocol.messages:
        traits = reference.traits(message, dialect)
        about = f"{reference.first_line(message.declaration.doc)} {traits[0].upper()}{traits[1:]}."
        yield from (f"### {message.type}", "", about.strip(), "")
        if diagram := reference.diagram(message, dialect):
            yield from ("```text", *diagram, "```", "")
        if fields := list(table(reference.field_table(message))):
            yield from (*fields, "")


def rules(name: str) -> Iterator[str]:
    if name not in Registry():
        yield from table(reference.rule_table(r for r in transport_rules() if r.name.startswith(f"{name}.")))
        return
    protocol = Registry()[name]
    yield from table(reference.rule_table(protocol.all_rules(), protocol))
    if protocol.unjudged:
        yield from ("", "These requirements can't be judged from the wire:", "")
        yield from (f"- {text}" for text in protocol.unjudged)


def carrier_rules(*names: str) -> Iterator[str]:
    return table(reference.rule_table(r for r in transport_rules() if r.name.partition(".")[0] in names))


def dialects(name: str) -> Iterator[str]:
    return table(reference.dialect_table(Registry()[name]))


def filter_names() -> Iterator[str]:
    return table(Table(("name", "meaning"), list(Vocabulary(Registry()).meanings.items())))


def commands() -> Iterator[str]:
    root = click.Context(netcord, info_name="netcord")
    contexts = {}
    for name in SUMMARIES:
        command = netcord.get_command(root, name)
        assert command is not None
        contexts[name] = click.Context(command, root, name)
    flags = {name: _flags(context) for name, context in contexts.items()}
    users = {flag: [name for name in flags if flag in flags[name]] for own in flags.values() for flag in own}
    shared = {flag: names for flag, names in users.items() if len(names) > 2}
    for name, context in contexts.items():
        usage = " ".join(context.command.collect_usage_pieces(context))
        prose = (context.command.help or "").partition("\b")[0]
        yield from (f"## {name}", "", f"`netcord {name} {usage}`", "")
        for paragraph in filter(str.strip, prose.split("\n\n")):
            yield from (" ".join(paragraph.split()), "")
        if own := list(table(Table(("flag", "meaning"), [one for one in flags[name] if one not in shared]))):
            yield from (*own, "")
    yield from ("## Shared flags", "")
    rows: list[tuple[str, ...]] = [(*flag, ", ".join(names)) for flag, names in shared.items()]
    yield from table(Table(("flag", "meaning", "commands"), rows))


def _flags(context: click.Context) -> list[tuple[str, ...]]:
    options = [one for one in context.command.params if isinstance(one, click.Option)]
    return [record for option in options if (record := option.get_help_record(context))]


SECTIONS: dict[str, Callable[..., Iterator[str]]] = {
    section.__name__: section
    for section in (messages, rules, carrier_rules, dialects, filter_names, commands)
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
