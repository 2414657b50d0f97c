"""Drives the viewer with Textual's pilot, and reads its screen."""

import asyncio
import contextlib
import functools
import time

from textual.events import Key
from textual.keys import _character_to_key

from analyzer.sessions.choices import Decoding
from analyzer.transport.synthesis import TcpConversation
from analyzer.viewer import palette
from analyzer.viewer.launch import opened_files
from dissectors.toolkit.peers import Address
from tests.support.dialogue import START
from tests.support.match import save

PATIENCE = 60


def piloted(test):
    """Lets a test be a coroutine."""

    @functools.wraps(test)
    def run(*arguments, **named):
        asyncio.run(test(*arguments, **named))

    return run


class User:
    def __init__(self, pilot):
        self.pilot, self.app = pilot, pilot.app
        self.main = pilot.app.main
        self.browser = self.main.browser

    async def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, self.text()
            await asyncio.sleep(0.01)

    async def sees(self, text, pane=None):
        await self.until(lambda: text in self.text(pane))

    async def settle(self):
        await self.until(lambda: not (self.browser.history.is_scanning or self.browser.search))
        self.browser.work(0)
        self.main.sync()
        await self.pilot.pause(0)

    async def press(self, *keys):
        """All in one burst, as a slow link delivers them."""
        for key in keys:
            name = _character_to_key(key) if len(key) == 1 else key
            self.app.post_message(Key(name, key if len(key) == 1 else " " if key == "space" else None))
        await self.pilot.pause(0)
        await asyncio.wait_for(self.app.keys.waiting.join(), PATIENCE)
        await self.settle()

    async def enter(self, text):
        """Replace what the focused input holds, and press Enter."""
        self.app.focused.value = text
        await self.press("end", "enter")

    async def click(self, text, pane=None):
        await self.sees(text, pane)
        top, left = (pane.region.y, pane.region.x) if pane else (0, 0)
        y, line = next((y, line) for y, line in enumerate(self.text(pane).split("\n")) if text in line)
        await self.pilot.click(offset=(left + line.index(text), top + y))
        await self.settle()

    def strips(self, pane=None):
        strips = self.app.screen._compositor.render_strips()
        if pane is None:
            return strips
        region = pane.region
        return [strip.crop(region.x, region.right) for strip in strips[region.y : region.bottom]]

    def text(self, pane=None):
        return "\n".join(strip.text for strip in self.strips(pane))

    def lit(self):
        """What the bytes pane has lit up, line by line."""
        lines = [
            "".join(part.text for part in strip if part.style and part.style.bgcolor == palette.LIT.bgcolor)
            for strip in self.strips(self.main.bytes)
        ]
        return [line for line in lines if line]


@contextlib.asynccontextmanager
async def driving(opened, size=(160, 50)):
    with opened as viewer:
        async with viewer.run_test(size=size) as pilot:
            yield User(pilot)


@contextlib.asynccontextmanager
async def viewing(path, size=(160, 50), filter="", **decoding):
    async with driving(opened_files([str(path)], Decoding(**decoding), filter), size) as user:
        await user.until(lambda: user.browser.intake.finished)
        await user.settle()
        yield user


def capture(path, *conversations):
    """Each conversation is a list of (seconds, end, payload) on a TCP connection of its own."""
    packets = []
    for number, writes in enumerate(conversations):
        wire = TcpConversation(Address("10.0.0.1", 50000 + number), Address(f"10.0.1.{number + 1}", 5432))
        packets += wire.handshake(START + writes[0][0])
        for seconds, end, payload in writes:
            data = bytes.fromhex(payload) if isinstance(payload, str) else payload
            packets += wire.data(end, data, START + seconds)
    return save(sorted(packets, key=lambda packet: packet[0]), path)
