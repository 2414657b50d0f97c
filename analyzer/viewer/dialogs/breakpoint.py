"""A held message, as a form: edit its fields, then forward or drop it."""

from __future__ import annotations

import contextlib
from typing import Any

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal, VerticalScroll
from textual.content import Content
from textual.suggester import SuggestFromList
from textual.widgets import Input, Label

from analyzer.languages.messages import format_value, parse_message
from analyzer.languages.quoting import quoted, visible
from analyzer.languages.vocabulary import Vocabulary
from analyzer.proxy.relay.breakpoints import Held
from analyzer.proxy.relay.composing import parse_content
from analyzer.viewer import palette
from analyzer.viewer.dialogs.dialog import Dialog
from analyzer.viewer.panes.bars import Key
from analyzer.viewer.panes.prompt import Hint, reason
from analyzer.viewer.remote import Remote
from dissectors.toolkit import Field, Message, NetcordError, Protocol


class Form(VerticalScroll, can_focus=False, inherit_bindings=False):
    """One line for each field. Bytes, and a message with a value that no field allows, get one for all."""

    def __init__(self, held: Held, protocol: Protocol | None) -> None:
        super().__init__()
        self.held = held
        self.protocol = protocol
        self._type = ""
        self._inputs: dict[Field[Any], Input] = {}
        self._whole = Input(held.text, compact=True)
        with contextlib.suppress(NetcordError):
            if protocol:
                message = parse_message(held.text, protocol)
                self._type = message.type
                self._inputs = {
                    field: _input(message, field) for field in message.declaration.visible.values()
                }
        self._original = self._text()

    def compose(self) -> ComposeResult:
        held = self.held
        yield _label(f" {self._type or 'Sent'} from the {held.sender}, on connection {held.conn}", "lead")
        yield _label(f" by the rule: {held.rule}", "remark")
        for field, entry in self._inputs.items():
            remark = "; ".join(filter(None, (field.describe(), field.unit, field.doc)))
            yield Horizontal(_label(f" {field.name}", "name"), entry, _label(f" {remark}", "remark"))
        if not self._inputs:
            yield Horizontal(_label(" content", "name"), self._whole)

    def on_mount(self) -> None:
        self.query(Input).first().focus()

    def _text(self) -> str:
        words = [self._type]
        for field, entry in self._inputs.items():
            if value := entry.value.strip():
                is_bare = field.kind == "text" and not value.startswith('"')
                words.append(f"{field.name}={quoted(value) if is_bare else value}")
        return " ".join(words) if self._inputs else self._whole.value

    def edit(self) -> str | None:
        return None if self._text() == self._original else self._text()


def _input(message: Message, field: Field[Any]) -> Input:
    value = format_value(message.fields[field.name], field) if field.name in message.fields else ""
    return Input(value, compact=True, suggester=SuggestFromList(field.names.values()))


def _label(text: str, style: str) -> Label:
    return Label(Content(visible(text)), classes=style)


class BreakpointDialog(Dialog):
    """It goes on to the next held message, and closes when there is none."""

    HEADING = "Breakpoint"
    KEYS = (
        Key("enter", "forward", "forward"),
        Key("^d", "drop", "drop"),
        Key("^r", "rule off, forward all", "resume"),
        Key("↑↓", "field", "app.focus_next"),
        Key("esc", "later", "close"),
    )
    BINDINGS = [
        Binding("enter", "forward", priority=True),
        Binding("ctrl+d", "drop", priority=True),
        Binding("ctrl+r", "resume"),
        Binding("down", "app.focus_next"),
        Binding("up", "app.focus_previous"),
    ]

    def __init__(self, remote: Remote, vocabulary: Vocabulary) -> None:
        super().__init__()
        self._remote = remote
        self._vocabulary = vocabulary
        self._hint = Hint()
        self._form: Form | None = None

    def contents(self) -> ComposeResult:
        yield self._hint

    async def on_mount(self) -> None:
        await self.sync()

    async def sync(self) -> None:
        _, count, held, protocol = self._remote.standing
        if held is None:
            self.action_close()
            return
        self._remote.last_opened = held.number
        self.query_one("#frame").border_title = f"Breakpoint · {count:,} held"
        if self._form is None or self._form.held.number != held.number:
            if self._form:
                await self._form.remove()
            self._form = Form(held, self._vocabulary.protocols.get(protocol or ""))
            await self.query_one("#frame").mount(self._form, before=self._hint)
            self._check()

    def on_input_changed(self) -> None:
        self._check()

    def _check(self) -> bool:
        """Show the message as edited, or what is wrong with it. True if it can be forwarded."""
        if self._form is None:
            return False
        try:
            if (edited := self._form.edit()) is not None:
                parse_content(edited, self._form.protocol, self._vocabulary)
        except NetcordError as error:
            self._hint.object(reason(error))
            return False
        self._hint.advise([(f" {edited}", palette.PROXY) if edited else (" As it was sent.", palette.DIM)])
        return True

    async def action_forward(self) -> None:
        if self._form and self._check():
            await self._decide("forward", self._form.held.number, self._form.edit())

    async def action_drop(self) -> None:
        if self._form:
            await self._decide("drop", self._form.held.number)

    async def action_resume(self) -> None:
        await self._decide("resume")

    async def _decide(self, method: str, *arguments: object) -> None:
        try:
            await self._remote.ask(method, *arguments)
        except NetcordError as error:
            self._hint.object(reason(error))
        else:
            self.call_later(self.sync)
