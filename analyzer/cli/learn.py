from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import click

from analyzer.cli.options import Decoding, capture_files, decoding_options

if TYPE_CHECKING:
    from analyzer.learn.drafting import LearnResult


@click.command()
@capture_files
@click.option(
    "-w",
    "--write",
    metavar="OUT.py",
    type=click.Path(readable=False),
    help="Save the draft, and name the protocol after the file. By default it is printed.",
)
@click.option(
    "--port",
    "ports",
    multiple=True,
    type=click.IntRange(0, 65535),
    metavar="N",
    help="The game's server port.",
)
@click.option(
    "--conn",
    "connections",
    multiple=True,
    type=click.IntRange(0),
    metavar="N",
    help="Use only this connection.",
)
@click.option(
    "--length", metavar="FORM", help="Each message has this length, as in u16le, u32be@4 or varint."
)
@click.option("--delimiter", metavar="BYTES", help="Each message ends with this, as in '\\n' or hex:7e.")
@click.option("--fixed", is_flag=True, help="There is no length: each type implies its size.")
@click.option("--type-offset", type=click.IntRange(0, 255), metavar="N", help="The type is at this byte.")
@click.option("--order", type=click.Choice(["big", "little"], case_sensitive=False), help="The byte order.")
@decoding_options
def command(
    files: tuple[str, ...],
    write: str | None,
    ports: tuple[int, ...],
    connections: tuple[int, ...],
    length: str | None,
    delimiter: str | None,
    fixed: bool,
    type_offset: int | None,
    order: Literal["big", "little"] | None,
    decoding: Decoding,
) -> None:
    """Draft a declaration from captures of a game, for --load to take.

    It finds the framing, the types and their fields, and tries the draft on the captures before it
    writes it. For JSON and other formats that name their messages, it lists the types, senders and
    kinds of field that it saw.

    \b
    Examples:
      netcord learn game.pcap -w game.py
      netcord learn lobby.pcap match.pcap --port 7777 --length u16le -w game.py
      netcord check later.pcap --load game.py
    """
    from pathlib import Path

    from analyzer.cli.running import read_files
    from analyzer.learn.drafting import learn
    from analyzer.learn.hints import Hints, parse_delimiter, parse_length
    from analyzer.learn.source import identifier
    from analyzer.output.console import say, warn, write_data
    from analyzer.output.files import output_file
    from analyzer.pipeline import rereadable

    if (length is not None) + (delimiter is not None) + fixed > 1:
        raise click.UsageError("Give one of --length, --delimiter and --fixed.")
    lengths = () if length is None else parse_length(length)
    end = None if delimiter is None else parse_delimiter(delimiter)
    hints = Hints(ports, connections, lengths, end, fixed, type_offset, order)
    name = identifier(Path(write).stem if write else "game", set(), "game").lower()
    with contextlib.ExitStack() as copies:
        # Each capture is read several times.
        paths = [copies.enter_context(rereadable(file)) for file in dict.fromkeys(files)]
        learned = learn(paths, name, decoding, hints, read_files, warn)
    if write:
        with output_file(write) as file:
            file.write(learned.source.encode())
    else:
        write_data(learned.source.encode())
    for line in _summary(learned):
        say(line)
    if write:
        import shlex

        loads = [word for one in (*decoding.load, write) for word in ("--load", str(one))]
        forced = [] if learned.is_detected else ["-p", learned.trial.name]
        say(f"wrote {write}. Try: {shlex.join(['netcord', 'read', files[0], *loads, *forced])}")


def _summary(learned: LearnResult) -> Iterator[str]:
    from analyzer.output.style import counted

    trial = learned.trial
    where = ", ".join(dict.fromkeys(map(str, learned.services)))
    yield f"{where}: {counted(trial.messages, 'message')} of {counted(len(trial.types), 'type')}"
    yield f"  found: {'; '.join(learned.findings)}"
    if learned.is_sampled:
        yield "  studied a sample, and tried the draft on everything"
    share = (trial.decoded_bytes - trial.unknown_bytes) * 100 // trial.bytes if trial.bytes else 100
    unknown = f", and {trial.unknown_bytes:,} are left as Bytes" if trial.unknown_bytes else ""
    yield f"  explained {share}% of {counted(trial.bytes, 'byte')}{unknown}"
    doubts = {
        "no message of the draft's, and will show as data": trial.undecoded + trial.undetected,
        "decoded with an error, which `netcord check` will show": trial.faulty,
        "not encoded to the same bytes": trial.unwritable,
        "encoded to the same values, in another spelling": trial.respelled,
    }
    for text, count in doubts.items():
        if count:
            yield f"  {counted(count, 'payload')} {'is' if count == 1 else 'are'} {text}"
    if not any(doubts.values()):
        yield "  every message decodes, and encodes to the same bytes"
    if rivals := list(dict.fromkeys(map(str, learned.rivals)))[:3]:
        yield f"  left out {', '.join(rivals)}; --port chooses"
