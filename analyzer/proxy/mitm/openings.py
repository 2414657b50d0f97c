"""Telling from a connection's first bytes what it carries."""

from __future__ import annotations

import asyncio
import contextlib
import re

from mitmproxy.proxy.layers.tls import parse_client_hello
from mitmproxy.tls import ClientHello

from analyzer.limits import KIB
from analyzer.proxy.mitm.inbox import Inbox

OPENING_SECONDS = 0.5
OPENING_BYTES = 64 * KIB
_HELLO = re.compile(rb"\x16(?:\x03(?:[\x00-\x03](?:..\x01.*|.{,2}))?)?", re.DOTALL)
"""A handshake record with a ClientHello, or the start of one."""
_REQUEST = re.compile(rb"[A-Z]+ [!-~]+ HTTP/\d\.\d\r?\n")


async def first_bytes(client: Inbox, server: Inbox) -> None:
    """Wait until either end has sent something, or has ended."""
    waits = [asyncio.create_task(end.anything()) for end in (client, server)]
    try:
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for wait in waits:
            wait.cancel()


async def client_hello(client: Inbox, patience: float | None = None) -> ClientHello | None:
    """The client's ClientHello, or None if it begins with something else. Its bytes stay in the inbox."""
    with contextlib.suppress(ValueError, TimeoutError):
        async with asyncio.timeout(patience):
            while _HELLO.fullmatch(client.data):
                if hello := parse_client_hello(client.data):
                    return hello
                if len(client.data) > OPENING_BYTES or not await client.more():
                    break
    return None


async def is_request(client: Inbox) -> bool:
    """Whether the client begins with an HTTP request."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(OPENING_SECONDS):
            while _is_unfinished_get(client.data) and await client.more():
                pass
    return _REQUEST.match(client.data) is not None


def _is_unfinished_get(data: bytes) -> bool:
    return data.startswith(b"GET /") and b"\n" not in data and len(data) < OPENING_BYTES
