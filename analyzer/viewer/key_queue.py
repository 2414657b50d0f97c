"""Keys that arrive in a burst, handled strictly in their order."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

from textual.app import App
from textual.events import Key
from textual.widgets import Input

PATIENCE = 0.5
"""How long a key waits for a widget, which may be removed before it has answered."""


class KeyQueue:
    """Textual hands out a key before the last has had its effect. Over a slow link, the letters after
    `f` would then be commands, and Enter would forward a message before its edit."""

    def __init__(self, app: App[str], deliver: Callable[[Key], Awaitable[None]]) -> None:
        self.waiting: asyncio.Queue[Key] = asyncio.Queue()
        self._app = app
        self._deliver = deliver

    async def run(self) -> None:
        is_typing = False
        while True:
            key = await self.waiting.get()
            # Letters keep their order within an input, so a run of them needn't wait for each other.
            was_typing, is_typing = is_typing, key.is_printable and isinstance(self._app.focused, Input)
            if was_typing and not is_typing:
                await self._settle()
            await self._deliver(key)
            if not is_typing or self.waiting.empty():
                await self._settle()
                is_typing = False
            self.waiting.task_done()

    async def _settle(self) -> None:
        # Once for the key, and once for what it set off, such as a dialog taking the focus.
        for _ in range(2):
            await self._pass_through_focus()

    async def _pass_through_focus(self) -> None:
        app = self._app
        for node in (app.focused or app.screen).ancestors_with_self if app.screen_stack else ():
            reached = asyncio.Event()
            if node.call_later(reached.set):
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(reached.wait(), PATIENCE)
