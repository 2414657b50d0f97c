"""What has been promised. A name or flag may be added here, and never taken away."""

import ast
import inspect
import re

import click

import netcord
import netcord.advanced
import netcord.testing
from analyzer.cli.main import SUMMARIES
from analyzer.cli.main import netcord as root_command
from analyzer.sessions.registry import Registry
from analyzer.sessions.rulebook import transport_rules
from tests.support.paths import ROOT


def python_names():
    for module in (netcord, netcord.advanced, netcord.testing):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}{parameters(value)}"
            own = isinstance(value, type) and value.__module__.startswith("analyzer")
            for member, part in vars(value).items() if own else ():
                if not member.startswith("_"):
                    yield f"{module.__name__}.{name}.{member}{parameters(part)}"


def parameters(value):
    function = vars(value).get("__init__") if isinstance(value, type) else value
    if not inspect.isfunction(function):
        return ""
    return f"({', '.join(name for name in inspect.signature(function).parameters if name != 'self')})"


def flags():
    for name in SUMMARIES:
        options = [
            one for one in root_command.get_command(None, name).params if isinstance(one, click.Option)
        ]
        yield f"netcord {name} {' '.join(sorted(flag for option in options for flag in option.opts))}"


def wire_names():
    yield from (f"rule {rule.name}" for rule in transport_rules())
    for protocol in Registry():
        yield from (f"rule {protocol.rule_name(rule)}" for rule in protocol.all_rules())
        yield f"{protocol.name}.{protocol.dialect_option} {' '.join(one.name for one in protocol.dialects)}"
        for message in protocol.messages:
            yield " ".join([protocol.name, message.type, *message.declaration.visible])


def surface():
    return sorted([*python_names(), *flags(), *wire_names()])


def test_the_public_surface_is_the_pinned_one():
    assert surface() == (ROOT / "tests" / "public_surface.txt").read_text().splitlines()


def test_the_declared_protocols_use_only_what_a_users_file_can():
    public = {*netcord.__all__, *netcord.advanced.__all__}
    folders = [protocol.name for protocol in Registry() if protocol.declared]
    assert "pong" in folders
    for folder in folders:
        for path in (ROOT / "dissectors" / folder).glob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and re.match(rf"dissectors(?!\.{folder})", node.module):
                    assert node.module == "dissectors.toolkit", path
                    assert {alias.name for alias in node.names} <= public, path
