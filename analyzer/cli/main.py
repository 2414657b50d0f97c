"""The `netcord` command. Each subcommand is imported only when it is asked for, to start quickly."""

from __future__ import annotations

import errno
import gc
import importlib
import os
import sys
from collections.abc import Sequence

import click

from analyzer.cli import file_guard

COMMANDS = {
    "See what a game sends": {
        "read": "Show the timeline of a capture.",
        "sniff": "Show the timeline of live traffic.",
        "view": "Browse a capture and watch its match.",
        "stats": "Count and time the messages, and show where the bytes go.",
        "report": "Write a web page to send to someone.",
    },
    "Change it": {
        "proxy": "Relay a live game, record it, and edit it by rule.",
        "inject": "Send a message through a running proxy.",
        "rewrite": "Apply the proxy's rules to a capture.",
        "demo": "Watch bots play through the proxy.",
    },
    "Test your program": {
        "check": "Say which peer broke which rule.",
        "replay": "Play one side of a capture against a live program.",
        "fuzz": "Find the smallest input that breaks your program.",
        "diff": "Show where two runs part.",
        "play": "Run a bot that keeps to the spec.",
    },
    "Work with a protocol": {
        "protocols": "List protocols, or describe one.",
        "learn": "Draft a declaration from a capture.",
        "encode": "Turn a message into hex.",
        "decode": "Turn hex into messages.",
        "export": "Write a Wireshark dissector, or captures as Parquet.",
    },
}
SUMMARIES = {name: summary for section in COMMANDS.values() for name, summary in section.items()}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUMMARIES:
            return None
        command: click.Command = importlib.import_module(f"analyzer.cli.{cmd_name}").command
        command.name, command.short_help = cmd_name, SUMMARIES[cmd_name]
        file_guard.guard(command)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in SUMMARIES and not ctx.resilient_parsing:
            from analyzer.cli import hints

            is_file = os.path.isfile(args[0])  # noqa: PTH113 (pathlib is slow to import)
            hint = f" To read that file: netcord read {args[0]}" if is_file else ""
            ctx.fail(f"There is no command {args[0]}.{hint or hints.for_command(args[0], SUMMARIES)}")
        ctx.meta[file_guard.ARGUMENTS] = args
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(f"{name:9}", summary) for name, summary in section.items()])


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="netcord", prog_name="netcord")
def netcord() -> None:
    """A protocol analyzer and intercepting proxy for game traffic.

    \b
    Examples:
      netcord proxy --listen 7001 --to localhost:7000 -w game.pcapng
      netcord read game.pcapng
      netcord proxy --listen 7001 --to localhost:7000 --rule 'set hp = 1 if type == state'
      netcord demo
    """


def main(arguments: Sequence[str] | None = None) -> int:
    # Importing makes many objects and no garbage, and looking for some is a tenth of the start-up.
    gc.set_threshold(100_000)
    _occupy_closed_streams()
    try:
        status = netcord.main(arguments, prog_name="netcord", standalone_mode=False)
    except click.ClickException as error:
        _explain_usage(error)
        return 2
    except (click.Abort, KeyboardInterrupt):
        return 130
    except SystemExit as stop:
        # click answers a closed stdout with status 1, which here would mean a finding.
        if isinstance(stop.__context__, BrokenPipeError):
            return _explain(stop.__context__)
        raise
    except Exception as error:
        return _explain(error)
    return status if isinstance(status, int) else 0


def _occupy_closed_streams() -> None:
    """A socket could take the number of a closed stdin, stdout or stderr, on which uvloop aborts."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


def _explain_usage(error: click.ClickException) -> None:
    """Report a mistake in the command line as every other error is reported."""
    from analyzer.output.console import say

    if isinstance(error, click.exceptions.NoArgsIsHelpError):
        error.show()
        return
    text = error.format_message()
    if isinstance(error, click.NoSuchOption) and error.ctx:
        from analyzer.cli import hints

        commands = {name: one for name in SUMMARIES if (one := netcord.get_command(error.ctx, name))}
        text = error.message + hints.for_flag(error.option_name, error.ctx.command, commands)
    say(f"netcord: {text[:1].lower()}{text[1:]}" if text[1:2].islower() else f"netcord: {text}")
    if context := getattr(error, "ctx", None):
        say(f"See `{context.command_path} --help`.")


def _explain(error: Exception) -> int:
    from analyzer.output.console import abandon_stdout, say
    from analyzer.user_code import describe_failure, loaded_files, user_location
    from dissectors.toolkit import NetcordError

    if isinstance(error, BrokenPipeError):
        abandon_stdout()
        return 0
    if isinstance(error, NetcordError) or user_location(error):
        say(f"netcord: {describe_failure(error)}")
    elif isinstance(error, OSError) and error.errno not in (None, errno.EBADF):
        say(f"netcord: {f'{error.filename}: ' if error.filename else ''}{error.strerror}")
        abandon_stdout()
    elif isinstance(error, TypeError | AttributeError) and (files := " ".join(loaded_files())):
        say(f"netcord: {describe_failure(error)}. A hook may return the wrong type: try `mypy {files}`.")
    else:
        raise error
    return 2


if __name__ == "__main__":
    sys.exit(main())
