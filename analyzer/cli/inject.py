from __future__ import annotations

import click

from analyzer.cli.proxy_options import control_option


@click.command()
@click.argument("message", nargs=-1)
@click.option("--to", type=click.Choice(["client", "server"], case_sensitive=False), help="Who gets it.")
@click.option("--conn", type=click.IntRange(0), metavar="N", help="The connection, where several fit.")
@click.option("--release", is_flag=True, help="Forward the messages that a `hold` rule has stopped.")
@control_option
def command(
    message: tuple[str, ...], to: str | None, conn: int | None, release: bool, control: str | None
) -> None:
    """Send a message, as the timeline prints it or as JSON, or raw bytes in hex, through a running proxy.

    It lands between two whole messages, in the session's dialect, and no rule sees it.

    \b
    Examples:
      netcord inject --to client 'BALL_UPDATE x=512 y=256 vx=5 vy=-3'
      netcord inject --to server '{"type": "chat", "text": "hello"}'
      netcord inject --conn 2 --to server 41 00 00 05
    """
    from analyzer.output.console import say
    from analyzer.output.style import counted
    from analyzer.proxy.sockets.control import ask

    if (message or to) if release else not (message and to):
        raise click.UsageError("Give --to client or --to server and a MESSAGE, or else --release alone.")
    if release:
        say(f"forwarded {counted(ask(control, {'do': 'release', 'conn': conn})['released'], 'held message')}")
        return
    answer = ask(control, {"do": "inject", "conn": conn, "to": to, "message": " ".join(message)})
    what = f"{counted(len(answer['raw']) // 2, 'byte')} to the {to} of connection {answer['conn']}"
    until = "until the other peer ends its message, or the next poll"
    say(f"queued {what}, {until}" if answer["waiting"] else f"sent {what}")
