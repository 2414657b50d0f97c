"""The application: it shares the time between reading, playing and drawing."""

from __future__ import annotations

import asyncio
import contextlib
import os
import signal
import time
from collections.abc import Callable
from typing import Any

from textual import events
from textual.app import App
from textual.binding import Binding

from analyzer.viewer.key_queue import KeyQueue
from analyzer.viewer.palette import THEME
from analyzer.viewer.screen import MainScreen
from analyzer.viewer.user_faults import exit_on_user_fault

SLICE_SECONDS = 0.008
"""How long reading may keep a key waiting."""
FRAME_SECONDS = 1 / 25
READING_FRAME_SECONDS = 1 / 5
"""The time between frames while nothing moves but the counters."""
ATTENTION_SECONDS = 0.15
"""After a key or a click, reading stands back for this long."""


class Viewer(App[str]):
    """Its result, if it has one, is the fault that ended it."""

    CSS_PATH = "viewer.tcss"
    ENABLE_COMMAND_PALETTE = False
    BINDINGS = [Binding("ctrl+c", "quit", priority=True)]
    TITLE = "netcord"

    def __init__(self, make_screen: Callable[[], MainScreen]) -> None:
        super().__init__()
        self._make_screen = make_screen
        self.register_theme(THEME)
        self.theme = THEME.name
        self.keys = KeyQueue(self, super().on_event)
        self._touched = 0.0

    def get_default_screen(self) -> MainScreen:
        self.main = self._make_screen()
        return self.main

    def on_mount(self) -> None:
        with exit_on_user_fault(self):
            self.main.browser.work(SLICE_SECONDS)
        self.run_worker(self._keep_going())
        self.run_worker(self.keys.run())
        if not self.is_headless:
            # Windows has no such handlers.
            with contextlib.suppress(NotImplementedError):
                for number in (signal.SIGTERM, signal.SIGINT):
                    asyncio.get_running_loop().add_signal_handler(number, self.exit)

    async def on_event(self, event: events.Event) -> None:
        if isinstance(event, events.InputEvent) and not (
            isinstance(event, events.MouseMove) and not event.button
        ):
            self._touched = time.monotonic()
        if isinstance(event, events.Key) and not event.is_forwarded:
            self.keys.waiting.put_nowait(event)
        else:
            await super().on_event(event)

    async def run_action(self, *arguments: Any, **options: Any) -> bool:
        handled = True
        with exit_on_user_fault(self):
            handled = await super().run_action(*arguments, **options)
            self.main.sync()
        return handled

    async def _keep_going(self) -> None:
        with exit_on_user_fault(self):
            await self._read_and_draw()
            self.exit()

    async def _read_and_draw(self) -> None:
        browser = self.main.browser
        drawn = time.monotonic()
        while browser.store.end or not browser.intake.failure:
            if not (self.is_headless or os.isatty(0)):
                _hang_up()
            now = time.monotonic()
            busy = browser.work(SLICE_SECONDS)
            attended = now - self._touched < ATTENTION_SECONDS
            moving = attended or browser.following or browser.playback.is_playing
            if now - drawn >= (FRAME_SECONDS if moving else READING_FRAME_SECONDS):
                browser.advance(min(now - drawn, 2 * READING_FRAME_SECONDS))
                drawn = now
                self.main.sync()
            await asyncio.sleep(0.001 if busy and not attended else FRAME_SECONDS)


def _hang_up() -> None:
    """A terminal can vanish without a SIGHUP. Textual would then read it for ever, and hang if it quit."""
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    signal.raise_signal(signal.SIGHUP)
