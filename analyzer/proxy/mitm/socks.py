"""SOCKS5, by mitmproxy's layer, which does no I/O of its own."""

from __future__ import annotations

from collections.abc import Awaitable, Callable

from mitmproxy.proxy import commands, events
from mitmproxy.proxy.context import Context
from mitmproxy.proxy.layer import NextLayerHook
from mitmproxy.proxy.layers.modes import Socks5Proxy

from analyzer.proxy.mitm.inbox import Inbox
from dissectors.toolkit import NetcordError
from dissectors.toolkit.peers import Address


async def negotiate(client: Inbox, context: Context, connect: Callable[[Address], Awaitable[None]]) -> bool:
    """Make the connection that the client asks for. False if it leaves first.

    What the client has sent after its request stays in its inbox.
    """
    layer = Socks5Proxy(context)

    def handle(event: events.Event) -> commands.OpenConnection | None:
        request = None
        for command in layer.handle_event(event):
            if isinstance(command, commands.SendData):
                client.send(command.data)
            elif isinstance(command, commands.OpenConnection):
                request = command
            elif isinstance(command, NextLayerHook):
                client.data = command.data.data_client() + client.data  # type: ignore[no-untyped-call]
            elif isinstance(command, commands.Log):
                raise NetcordError(
                    f"this port takes SOCKS5 CONNECT with no password. {command.message[:160]}"
                )
        return request

    request = handle(events.Start())
    while request is None:
        if not await client.anything():
            return False
        request = handle(events.DataReceived(context.client, client.take()))
    assert context.server.address
    try:
        await connect(Address(*context.server.address))
    except NetcordError as error:
        handle(events.OpenConnectionCompleted(request, str(error)))
        raise
    handle(events.OpenConnectionCompleted(request, None))
    return True
