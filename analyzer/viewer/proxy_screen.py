"""The main screen of a proxy, which can also act on the traffic."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Sequence

from analyzer.viewer import keys
from analyzer.viewer.browser import Browser
from analyzer.viewer.dialogs.breakpoint import BreakpointDialog
from analyzer.viewer.dialogs.composer import ComposerDialog, receipt
from analyzer.viewer.dialogs.dialog import Dialog
from analyzer.viewer.dialogs.rules import RulesDialog
from analyzer.viewer.panes.bars import Key
from analyzer.viewer.panes.pane import Pane
from analyzer.viewer.remote import Remote
from analyzer.viewer.screen import MainScreen
from analyzer.viewer.worker import Worker
from dissectors.toolkit import NetcordError

POLL_SECONDS = 0.15
TROUBLE_SECONDS = 3
TROUBLES = {
    "lag": ("delay 500ms",),
    # TCP loses nothing: each side's next message is late, and the rest wait behind it.
    "outage": (
        "drop if transport == udp",
        f"delay {TROUBLE_SECONDS}s once if transport == tcp && from == client",
        f"delay {TROUBLE_SECONDS}s once if transport == tcp && from == server",
    ),
}
"""The rules that a key puts in force for `TROUBLE_SECONDS`."""


class ProxyScreen(MainScreen):
    BINDINGS = keys.bindings(keys.PROXY)
    SECTIONS = {"Proxy": keys.PROXY, **keys.SECTIONS}

    def __init__(self, browser: Browser, title: str, worker: Worker) -> None:
        super().__init__(browser, title)
        self.remote = Remote(worker)
        self._trouble = ""

    def on_mount(self) -> None:
        self.run_worker(self._watch_proxy())

    async def _watch_proxy(self) -> None:
        while self.browser.is_live:
            with contextlib.suppress(NetcordError):
                await self.remote.ask("standing")
            self._show_standing()
            await asyncio.sleep(POLL_SECONDS)
        self.remote.standing = self.remote.standing._replace(held=0, first_held=None)
        self._show_standing()
        if not self.browser.intake.failure:
            self.browser.say("The proxy has ended. Space plays the match again, and q quits.")

    def _show_standing(self) -> None:
        standing = self.remote.standing
        top, held = self.app.screen, standing.first_held
        self.status.alert = f"{standing.held:,} held: press h" if held else self._trouble
        if isinstance(top, Dialog):
            top.call_later(top.sync)
        elif held and held.number != self.remote.last_opened and isinstance(self.focused, Pane):
            self.action_held()

    def shown_keys(self) -> list[Key]:
        play, *others = super().shown_keys()
        own = [Key("r", "rules", "rules"), Key("i", "inject", "compose"), Key("a", "again", "resend")]
        own += [Key("L", "lag", "trouble('lag')"), Key("O", "outage", "trouble('outage')")]
        own = own if self.browser.is_live else []
        return [play, *own[:3], *others[:2], *own[3:], *others[2:]]

    def action_held(self) -> None:
        if self.remote.standing.held:
            self.browser.say("")
            self.app.push_screen(BreakpointDialog(self.remote, self.browser.history.vocabulary))
        else:
            self.browser.say("Nothing is held. Press r, and add a rule such as: hold once if from == server")

    def action_trouble(self, name: str) -> None:
        if not self._trouble:
            self._trouble = f"{name} for {TROUBLE_SECONDS} s"
            self.run_worker(self._make_trouble(TROUBLES[name]))

    async def _make_trouble(self, rules: Sequence[str]) -> None:
        try:
            await self.remote.ask("impose", rules, TROUBLE_SECONDS)
            await asyncio.sleep(TROUBLE_SECONDS)
        except NetcordError as error:
            self.browser.say(str(error))
        self._trouble = ""

    def action_rules(self) -> None:
        self.app.push_screen(RulesDialog(self.remote, self.browser.history.vocabulary))

    async def action_compose(self) -> None:
        browser, selected = self.browser, self.browser.event
        try:
            if not (connections := await self.remote.ask("connections")):
                raise NetcordError("There is no open connection to inject into.")
        except NetcordError as error:
            browser.say(str(error))
            return
        vocabulary = browser.history.vocabulary
        self.app.push_screen(ComposerDialog(self.remote, vocabulary, connections, selected, browser.say))

    async def action_resend(self) -> None:
        event = self.browser.event
        if not (event and event.raw and event.kind in ("message", "data")):
            self.browser.say("Select a message to send it again.")
            return
        to = event.peer.other.side
        try:
            self.browser.say(
                receipt(await self.remote.ask("inject", event.raw, to, event.channel.link.number), to)
            )
        except NetcordError as error:
            self.browser.say(str(error).partition(" These are:")[0])
