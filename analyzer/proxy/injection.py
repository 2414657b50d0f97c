"""Sending a message of the user's into a running game."""

from __future__ import annotations

from typing import NamedTuple

from analyzer.languages.composing import parse_content
from analyzer.proxy.relay.connection import Relay
from analyzer.proxy.relay.core import ProxyCore
from dissectors.toolkit import SIDES, Message, NetcordError, Peer, Side

LISTED = 12


class OpenConnection(NamedTuple):
    conn: int
    protocol: str | None
    transport: str
    client: str
    server: str

    def __str__(self) -> str:
        return f"{self.conn}: {self.protocol or 'undecoded'} {self.transport} {self.client} → {self.server}"


class Injected(NamedTuple):
    conn: int
    raw: bytes
    is_waiting: bool
    """Whether it goes out only when the other peer has finished the message that it is sending."""


def describe(relay: Relay) -> OpenConnection:
    protocol, link = relay.channel.protocol, relay.channel.link
    name = protocol.name if protocol else None
    return OpenConnection(link.number, name, relay.transport, link.client.endpoint, link.server.endpoint)


def open_relays(core: ProxyCore) -> list[Relay]:
    """One for each session that spans connections, and none for a connection that has only fetched pages."""
    core.log.catch_up()
    relays = [relay for relay in core.relays.values() if relay.joined or not relay.connection.is_aside]
    by_link = {relay.channel.link: relay for relay in relays}
    return [relay for relay in by_link.values() if not (relay.joined and relay.joined.session.is_closed)]


def inject(
    core: ProxyCore, content: str | Message | bytes, to: Side, conn: int | None, now: float
) -> Injected:
    """Text is a message or hex. With no `conn`, only one connection may fit."""
    if to not in SIDES:
        raise NetcordError(f"inject to the client or the server, not to {to!r}")
    end = SIDES.index(to)
    relays = [
        relay
        for relay in open_relays(core)
        if relay.joined or not relay.forwarders[1 - end].output.is_closing
    ]
    if not relays:
        raise NetcordError("there is no open connection to inject into; connect a client first")
    if conn is not None and not any(relay.channel.link.number == conn for relay in relays):
        raise NetcordError(f"connection {conn} isn't open. These are:{_listing(relays)}")
    fitting: dict[Relay, Message | bytes] = {}
    refusals = []
    for relay in relays:
        if conn in (None, relay.channel.link.number):
            try:
                fitting[relay] = _read_for(relay, content, relay.peer(1 - end))
            except NetcordError as error:
                refusals.append(error)
    if not fitting:
        raise refusals[0]
    relay = _choose(list(fitting))
    if isinstance(message := fitting[relay], Message):
        relay.assume(core.chain.settings.registry[message.declaration.protocol], now)
    raw, is_sent = relay.injector.inject(1 - end, fitting[relay], now)
    return Injected(relay.channel.link.number, raw, not is_sent)


def _read_for(relay: Relay, content: str | Message | bytes, sender: Peer) -> Message | bytes:
    protocol = relay.channel.protocol
    if isinstance(content, str):
        content = parse_content(content, protocol, relay.chain.vocabulary, sender)
    if isinstance(content, Message) and protocol and content.declaration.protocol != protocol.format_name:
        raise NetcordError(
            f"connection {relay.channel.link.number} speaks {protocol.name}, which has no {content.type}"
        )
    return content


def _choose(relays: list[Relay]) -> Relay:
    """The TCP and UDP halves of one game lead to the same program, and TCP is sure to get there."""
    game = relays[0].channel.game
    is_one_pair = len(relays) == 2 == len({relay.transport for relay in relays})
    if len(relays) == 1 or (is_one_pair and game and game is relays[1].channel.game):
        return min(relays, key=lambda relay: relay.transport)
    raise NetcordError(f"{len(relays)} connections fit: choose one with --conn N{_listing(relays)}")


def _listing(relays: list[Relay]) -> str:
    more = f"\n  and {len(relays) - LISTED} more" if len(relays) > LISTED else ""
    return "".join(f"\n  {describe(relay)}" for relay in relays[:LISTED]) + more
