"""The flags that commands share, gathered into objects."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import click

from analyzer.output.choices import Output as Output
from analyzer.sessions.choices import Decoding as Decoding

Function = Callable[..., Any]
Decorator = Callable[[Function], Function]


def complete_protocol(ctx: click.Context, parameter: click.Parameter, begun: str) -> list[str]:
    return [protocol.name for protocol in Decoding().registry() if protocol.name.startswith(begun)]


def _complete_name(ctx: click.Context, parameter: click.Parameter, begun: str) -> list[str]:
    from analyzer.languages.vocabulary import Vocabulary

    return Vocabulary(Decoding().registry()).complete(begun)


def gathered(target: type, keyword: str, options: Sequence[Decorator]) -> Decorator:
    """A decorator that adds `options`, and passes their values as one dataclass."""
    names = [field.name for field in fields(target)]

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def gather(*arguments: Any, **values: Any) -> Any:
            own = {name: values.pop(name) for name in names if name in values}
            return function(*arguments, **{keyword: target(**own)}, **values)

        decorated: Function = gather
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


capture_files = click.argument(
    "files", nargs=-1, required=True, metavar="FILE...", type=click.Path(readable=False)
)
protocol_argument = click.argument("name", metavar="PROTOCOL", shell_complete=complete_protocol)
filter_option = click.option(
    "-Y",
    "--filter",
    default="",
    metavar="FILTER",
    shell_complete=_complete_name,
    help="Show only the events that match, as in 'type == move && x > 100'.",
)
color_option = click.option(
    "--color", type=click.Choice(["auto", "always", "never"]), default="auto", help="When to use colour."
)
verbose_option = click.option("-V", "--verbose", is_flag=True, help="Show each field with its bits.")
position_option = click.option(
    "--position",
    "positions",
    multiple=True,
    metavar="X,Y[,id=ID]",
    help="Draw these fields in the game's picture, as in players.px,players.py.",
)
hex_option = click.option("-x", "--hex", is_flag=True, help="Show the bytes.")

_PROTOCOL_OPTIONS = (
    click.option(
        "-o",
        "--option",
        "options",
        multiple=True,
        metavar="PROTOCOL.OPTION=VALUE",
        help="Set an option, as in json.type=op or panic.layout=padded.",
    ),
    click.option(
        "--load",
        multiple=True,
        metavar="FILE",
        type=click.Path(readable=False),
        help="Add your own protocol (.py), or names from game.proto or project.godot.",
    ),
)
_DECODING_OPTIONS = (
    click.option(
        "-p",
        "--protocol",
        metavar="PROTOCOL",
        shell_complete=complete_protocol,
        help="Decode everything as this; 'raw' shows every flow's bytes.",
    ),
    click.option(
        "-d",
        "--decode-as",
        multiple=True,
        metavar="tcp.port==N,PROTOCOL",
        help="Decode one TCP or UDP port as this.",
    ),
    *_PROTOCOL_OPTIONS,
    click.option(
        "--keylog",
        multiple=True,
        metavar="FILE",
        type=click.Path(readable=False),
        help="Decrypt TLS with these keys. SSLKEYLOGFILE names the default.",
    ),
    click.option("--all", "show_all", is_flag=True, help="Include traffic that is no game."),
)
_OUTPUT_OPTIONS = (
    filter_option,
    click.option(
        "--format",
        type=click.Choice(["timeline", "jsonl", "csv"], case_sensitive=False),
        default="timeline",
        help="The form of the output.",
    ),
    click.option(
        "-e",
        "--field",
        "fields",
        multiple=True,
        metavar="FIELD",
        shell_complete=_complete_name,
        help="Print only these fields.",
    ),
    verbose_option,
    hex_option,
    click.option("-c", "--count", type=click.IntRange(1), metavar="N", help="Stop after showing N events."),
    click.option("--unfold", is_flag=True, help="Show every routine update and acknowledgement."),
    color_option,
)

protocol_options = gathered(Decoding, "decoding", _PROTOCOL_OPTIONS)
decoding_options = gathered(Decoding, "decoding", _DECODING_OPTIONS)
output_options = gathered(Output, "output", _OUTPUT_OPTIONS)
export_option = click.option(
    "-w",
    "--write",
    metavar="OUT.pcapng",
    type=click.Path(readable=False),
    help="Save the matching sessions' packets, with their messages as comments.",
)
