"""The lines above and below the panes."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from textual import events
from textual.strip import Strip

from analyzer.output.style import LEVEL_MARKS, counted
from analyzer.viewer import palette
from analyzer.viewer.browser import Browser
from analyzer.viewer.panes.pane import Line, Pane, strip, width_of, wrap
from dissectors.toolkit.findings import LEVELS

NOTICE_SECONDS = 4.0
NOTICE_LINES = 4


class Key(NamedTuple):
    key: str
    label: str
    action: str


class StatusBar(Pane):
    def __init__(self, browser: Browser, title: str) -> None:
        super().__init__()
        self.browser = browser
        self.alert = ""
        self._name_of_source = title

    def draw(self, width: int, height: int) -> list[Strip]:
        browser, findings = self.browser, self.browser.history.findings
        right: Line = [(f" {self.alert} ", palette.LIT)] if self.alert else []
        if ending := browser.history.ending:
            right.append((f"  {ending}", palette.LEVELS["warning"]))
        right.append((f"  {counted(browser.store.end, 'event')}", palette.PLAIN))
        for level in filter(findings.get, LEVELS):
            count = counted(findings[level], level) if width >= 120 else f"{findings[level]:,}"
            right.append((f"  {LEVEL_MARKS[level]} {count}", palette.LEVELS[level]))
        if activity := self._activity():
            right.append(
                (f"  {activity}", palette.LEVELS["error"] if browser.intake.failure else palette.KEY)
            )
        right.append((" ", palette.PLAIN))
        room = max(0, width - width_of(right))
        left = strip([(" netcord ", palette.KEY), (self._name_of_source, palette.PLAIN)], room, palette.BAR)
        return [Strip.join([left, strip(right, width - room, palette.BAR)])]

    def _activity(self) -> str:
        browser, history, store = self.browser, self.browser.history, self.browser.store
        if browser.saving:
            return "saving"
        if browser.search:
            return f"searching {browser.search.progress:.0%}"
        if history.is_scanning:
            return f"filtering {(history.listing.scanned - store.first) / (store.end - store.first):.0%}"
        if browser.is_live:
            return "● live" if browser.following else "paused: End follows"
        if not browser.intake.finished:
            return f"reading {browser.intake.progress or 0:.0%}"
        return "stopped: l says why" if browser.intake.failure else ""


class KeyBar(Pane):
    """As many keys as fit, each of which can be clicked. The last `kept` are always shown."""

    def __init__(self, keys: Callable[[], Sequence[Key]], kept: int = 0) -> None:
        super().__init__()
        self._keys = keys
        self._kept = kept
        self._actions: list[str] = []
        """The action that a click on each column starts."""

    def draw(self, width: int, height: int) -> list[Strip]:
        keys = list(self._keys())
        while len(keys) > self._kept and sum(len(key.key + key.label) + 3 for key in keys) > width + 1:
            del keys[-1 - self._kept]
        line: Line = []
        self._actions = []
        for key, label, action in keys:
            line += [(f" {key}", palette.KEY), (f" {label} ", palette.PLAIN)]
            self._actions += [action] * (len(key + label) + 3)
        return [strip(line, width + 1, palette.BAR).crop(0, width)]

    async def on_click(self, event: events.Click) -> None:
        if event.x < len(self._actions):
            await self.app.run_action(self._actions[event.x], self.screen)


class Notice(Pane):
    """The latest word to the user, over the bottom of the panes for a few seconds."""

    def __init__(self, browser: Browser) -> None:
        super().__init__()
        self.browser = browser
        self._lines: list[str] = []

    def sync(self) -> None:
        text, said_at = self.browser.said
        is_fresh = text and len(self.app.screen_stack) == 1 and time.monotonic() - said_at < NOTICE_SECONDS
        lines = wrap(text[:1000], self.app.size.width - 6)[:NOTICE_LINES] if is_fresh else []
        if lines != self._lines:
            self._lines = lines
            self.styles.height = len(lines)
            self.styles.width = max((width_of([(line, palette.PLAIN)]) for line in lines), default=0) + 2
        self.display = bool(lines)
        super().sync()

    def draw(self, width: int, height: int) -> list[Strip]:
        return [strip([(f" {line}", palette.STRONG)], width, palette.CURSOR) for line in self._lines]
