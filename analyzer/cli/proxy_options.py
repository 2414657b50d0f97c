"""The flags of the commands that change traffic, and running a proxy in the foreground."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from analyzer.cli.options import Output, gathered
from analyzer.proxy.plan import Plan, new_seed
from analyzer.proxy.plan import RuleSet as RuleSet

if TYPE_CHECKING:
    from analyzer.proxy.service import Service

_FILE = click.Path(readable=False)

ruleset_options = gathered(
    RuleSet,
    "ruleset",
    (
        click.option(
            "--rule",
            "rules",
            multiple=True,
            metavar="RULE",
            help="ACTION [chance P%] [every N] [once] [if FILTER], as in 'delay 200ms if from == server'.",
        ),
        click.option("--rules", "rules_file", metavar="FILE", type=_FILE, help="Take rules from a file."),
        click.option(
            "--plugin",
            "plugins",
            multiple=True,
            metavar="NAME_OR_PATH",
            help="Run a plugin: network, mutator, perfect-bat or your own file. -o sets its options.",
        ),
        click.option(
            "--seed", type=int, default=new_seed, metavar="N", help="Repeat the random choices of a run."
        ),
    ),
)
control_option = click.option(
    "--control", metavar="PATH", type=_FILE, help="The control socket, if not in the usual place."
)
record_option = click.option(
    "-w", "--write", metavar="OUT.pcapng", type=_FILE, help="Record all that is sent and delivered."
)
view_option = click.option("--view", is_flag=True, help="Open the interactive viewer.")


def run_proxy(start: Callable[[Any, Any], Service], plan: Plan, output: Output, view: bool) -> None:
    """`start` makes the service from its two callbacks."""
    from analyzer.proxy.foreground import raise_file_limit, run_in_foreground

    raise_file_limit()
    if view:
        from analyzer.cli.view import refuse_printing_flags
        from analyzer.proxy.rules.plugin import without_plugin_options
        from analyzer.viewer.live import view_proxy

        refuse_printing_flags(output)
        view_proxy(start, without_plugin_options(plan.decoding, plan.ruleset.plugins), output.filter)
    else:
        run_in_foreground(start, output)
