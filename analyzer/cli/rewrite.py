from __future__ import annotations

from typing import TYPE_CHECKING

import click

from analyzer.cli.options import Decoding, decoding_options
from analyzer.cli.proxy_options import RuleSet, ruleset_options

if TYPE_CHECKING:
    from analyzer.pipeline import Pipeline
    from analyzer.rewrite.rewriter import Rewriter
    from analyzer.rewrite.traces import Traces


@click.command()
@click.argument("file", type=click.Path(readable=False))
@click.option(
    "-w",
    "--write",
    required=True,
    metavar="OUT.pcapng",
    type=click.Path(readable=False),
    help="The new capture.",
)
@ruleset_options
@decoding_options
def command(file: str, write: str, ruleset: RuleSet, decoding: Decoding) -> None:
    """Apply the proxy's rules to a capture, and write what would have been delivered.

    The packets are made anew, TLS is written as plaintext, and traffic that is no game is left out unless
    --all is given. Where a rule replaces text, its traces outside the messages' fields are wiped too.

    \b
    Examples:
      netcord rewrite game.pcap -w lossy.pcapng --rule 'drop chance 10% if transport == udp' --seed 1
      netcord rewrite game.pcap -w shared.pcapng --rule 'set name = "player"'
    """
    import functools

    from analyzer.capture.writer import PcapngWriter
    from analyzer.cli.running import read_files
    from analyzer.output.console import warn
    from analyzer.output.files import output_file
    from analyzer.pipeline import Pipeline, rereadable
    from analyzer.proxy.offline_rules import idle_rules, make_chain
    from analyzer.proxy.rules.plugin import without_plugin_options
    from analyzer.recordings.writes import writes_of
    from analyzer.rewrite.rewriter import Rewriter
    from analyzer.rewrite.traces import Traces
    from dissectors.toolkit import NetcordError

    settings = without_plugin_options(decoding, ruleset.plugins).settings()
    warn_once = functools.lru_cache(1024)(warn)
    chain = make_chain(ruleset, decoding, warn_once, settings.registry)
    with rereadable(file) as path, output_file(write) as out:
        if not out.seekable():
            raise NetcordError(f"rewrite may have to start its output again, so {write} must be a file")
        traces = Traces()
        for is_last in (False, True):
            pipeline = Pipeline(settings, warn_once)
            rewriter = Rewriter(chain, PcapngWriter(out), traces, warn_once)
            rewriter.run(writes_of(pipeline.engine, read_files(pipeline, [path])))
            if is_last or not traces.replaced:
                break
            # Only now is it known what to wipe, and some of it may come before its first replacement.
            traces, chain = (
                Traces(traces.replaced),
                make_chain(ruleset, decoding, warn_once, settings.registry),
            )
            out.seek(0)
            out.truncate()
        for watch in chain.watches():
            watch.raise_refusal()
        if not rewriter.connections:
            way_out = "Give its --keylog" if pipeline.engine.other.locked else "Name one with -p"
            raise NetcordError(f"{file} holds no game. {way_out}, or take all its TCP and UDP with --all.")
    _sum_up(rewriter, pipeline, traces, write, ruleset.seed if chain.active else None)
    for doubt in idle_rules(chain):
        warn(doubt)


def _sum_up(rewriter: Rewriter, pipeline: Pipeline, traces: Traces, write: str, seed: int | None) -> None:
    from analyzer.output.console import say, warn
    from analyzer.output.style import counted

    connections = counted(rewriter.connections, "connection")
    say(f"wrote {counted(rewriter.packets, 'packet')} of {connections} to {write}")
    if seed is not None:
        say(f"  the rules acted {counted(rewriter.changed, 'time')}, with --seed {seed}")
    if texts := len(traces.replaced):
        say(f"  {counted(texts, 'text')} replaced, and wiped from padding, HTTP heads and undecoded bytes")
    if rewriter.unreadable:
        say(f"  left out {counted(rewriter.unreadable, 'byte')} that holes in the capture made unreadable")
    if ignored := pipeline.flows.ignored.total():
        say(f"  left out {counted(ignored, 'packet')} of no TCP connection or UDP flow")
    others = pipeline.engine.other.flows.total()
    if others and not (pipeline.settings.show_all or pipeline.settings.forced == "raw"):
        say(f"  left out {counted(others, 'flow')} with no game; --all keeps such traffic")
    elif others and traces.replaced:
        warn(f"in {counted(others, 'flow')} with no game, only exact copies of a text are wiped")
    if rewriter.decrypted:
        warn(f"{counted(rewriter.decrypted, 'TLS connection')} written as plaintext, which anyone can read")
    for place, count in traces.left.most_common():
        warn(f"replaced text is still in {place} ({counted(count, 'message')}); a rule can set that too")
