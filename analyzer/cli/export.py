from __future__ import annotations

import contextlib

import click

from analyzer.cli.options import Decoding, complete_protocol, decoding_options, filter_option

_LUA_PARAMETERS = {"language", "names", "options", "load"}


def _complete(
    ctx: click.Context, parameter: click.Parameter, begun: str
) -> list[str] | list[click.shell_completion.CompletionItem]:
    from click.shell_completion import CompletionItem

    if ctx.params.get("language") == "parquet":
        return [CompletionItem(begun, type="file")]
    return complete_protocol(ctx, parameter, begun)


@click.command()
@click.argument(
    "language", type=click.Choice(["lua", "parquet"], case_sensitive=False), metavar="lua|parquet"
)
@click.argument("names", nargs=-1, required=True, metavar="PROTOCOL|FILE...", shell_complete=_complete)
@click.option(
    "-w", "--write", metavar="FOLDER", type=click.Path(readable=False), help="Where the Parquet files go."
)
@click.option("--jobs", type=click.IntRange(1), default=1, metavar="N", help="Read N captures at a time.")
@click.option("--scheduler", metavar="ADDRESS", help="Hand the captures to this Dask cluster.")
@filter_option
@decoding_options
@click.pass_context
def command(
    ctx: click.Context,
    language: str,
    names: tuple[str, ...],
    write: str | None,
    jobs: int,
    scheduler: str | None,
    filter: str,
    decoding: Decoding,
) -> int:
    """Print a Wireshark dissector, or write captures as Parquet.

    `export lua PROTOCOL` generates the dissector from the protocol's declarations. It has netcord's field
    names, such as pong.x, and reassembles TCP. Where a protocol has dialects, it guesses; -o fixes one, and
    so does a preference in Wireshark. It takes -o and --load alone.

    `export parquet FILE... -w FOLDER` writes one file for each capture, with a row for each event. A folder
    stands for the captures in it. A second run skips what is done.

    \b
    Examples:
      netcord export lua pong > pong.lua && wireshark -X lua_script:pong.lua game.pcap
      netcord export lua panic -o panic.layout=padded > panic.lua
      netcord export parquet matches/ -w tables --jobs 4
    """
    if language == "parquet":
        if not write:
            ctx.fail("export parquet needs a folder to write to: add -w FOLDER.")
        if scheduler and jobs > 1:
            ctx.fail("A cluster has its own number of workers: give --jobs or --scheduler.")
        return _export_parquet(names, write, jobs, scheduler, filter, decoding)
    for parameter in ctx.command.params:
        source = ctx.get_parameter_source(parameter.name or "")
        if parameter.name not in _LUA_PARAMETERS and source is click.core.ParameterSource.COMMANDLINE:
            ctx.fail(
                f"{parameter.opts[0]} is for export parquet. export lua prints one protocol's dissector."
            )
    if len(names) > 1:
        ctx.fail(f"export lua takes one protocol, and got {len(names)}.")
    _export_lua(names[0], decoding)
    return 0


def _export_lua(name: str, decoding: Decoding) -> None:
    from analyzer.export.lua import lua_dissector
    from analyzer.output.console import print_lines, warn

    dissector = lua_dissector(decoding.registry()[name])
    for omission in dissector.omissions:
        warn(omission)
    print_lines(dissector.source.splitlines())


def _export_parquet(
    names: tuple[str, ...], folder: str, jobs: int, scheduler: str | None, filter: str, decoding: Decoding
) -> int:
    from analyzer import extras
    from analyzer.export import batch
    from analyzer.output.choices import Output
    from analyzer.output.console import say, warn
    from analyzer.output.files import output_folder
    from analyzer.output.printer import Printer
    from analyzer.output.style import counted

    extras.require("duckdb", "duckdb>=1.1", "parquet", "export parquet")
    if scheduler:
        extras.require("distributed", "dask[distributed]", "cluster", "--scheduler")
    # A mistake in the options is the same for every capture, so it is told once.
    settings = decoding.settings()
    Printer(Output(filter), settings.registry, settings.forced)
    tasks = batch.plan(names, folder, decoding, filter)
    output_folder(folder)
    rows = written = skipped = failed = 0
    with contextlib.closing(batch.run(tasks, jobs, scheduler)) as outcomes:  # type: ignore[type-var]
        for number, (task, outcome) in enumerate(outcomes, 1):
            place = f"[{number:,}/{len(tasks):,}] {task.name}"
            if outcome.failure:
                failed += 1
                say(f"{place} failed: {outcome.failure}")
            elif outcome.was_done:
                skipped += 1
            else:
                written, rows = written + 1, rows + outcome.rows
                say(f"{place}: {counted(outcome.rows, 'event')}")
            for warning in outcome.warnings:
                warn(f"{task.name}: {warning}")
    summary = [f"wrote {counted(rows, 'event')} of {counted(written, 'capture')} to {folder}"]
    summary += [f"{skipped:,} already done"] if skipped else []
    summary += [f"{failed:,} failed"] if failed else []
    say("; ".join(summary))
    if filter and written and not rows:
        say("No event matches the filter.")
    return 2 if failed else 0
