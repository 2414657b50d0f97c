"""A held message, as a form: edit its fields, then forward or drop it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal, VerticalScroll
from textual.content import Content
from textual.suggester import SuggestFromList
from textual.widgets import Input, Label

from analyzer.languages.composing import read_content
from analyzer.languages.formatting import format_message, format_type, format_value
from analyzer.languages.messages import parse_draft
from analyzer.languages.pasted import parse_hex
from analyzer.languages.quoting import quoted, visible
from analyzer.languages.vocabulary import Vocabulary
from analyzer.proxy.relay.breakpoints import HeldMessage
from analyzer.viewer import palette
from analyzer.viewer.dialogs.dialog import Dialog
from analyzer.viewer.panes.bars import Key
from analyzer.viewer.panes.prompt import Hint, reason
from analyzer.viewer.remote import Remote
from dissectors.toolkit import Field, Message, NetcordError, Path, Protocol, count_bytes
from dissectors.toolkit.paths import Step, leaves

_MOST_LINES = 200


class FieldForm(VerticalScroll, can_focus=False, inherit_bindings=False):
    """One line for each field, or with no declaration for each value inside one.

    Bytes, a very large message and one with a value that no field allows get one line for all.
    """

    def __init__(self, held: HeldMessage, protocol: Protocol | None, *, as_hex: bool = False) -> None:
        super().__init__()
        self.held = held
        self.as_hex = as_hex
        self.protocol = protocol
        self._type = ""
        self._values: dict[str, Any] = {}
        self._lines: list[_Line] = []
        self._whole = Input(
            held.raw.hex(" ") if as_hex else held.text, compact=True, select_on_focus=not as_hex
        )
        with contextlib.suppress(NetcordError):
            if protocol and not (as_hex or held.text.startswith("hex:")):
                draft = parse_draft(held.text, protocol)
                self._type, self._values = format_type(str(draft.type)), draft.values
                if protocol.declared:
                    message = draft.build()
                    for name, field in message.declaration.visible.items():
                        self._lines.append(_line(Path([name]), message.fields, field))
                elif len(paths := [path for path, _ in leaves(draft.values)]) <= _MOST_LINES:
                    self._lines = [_line(path, draft.values, None) for path in paths]
        self._original = self._text()

    def compose(self) -> ComposeResult:
        held = self.held
        yield _label(f" {self._type or 'Sent'} from the {held.sender}, on connection {held.conn}", "lead")
        yield _label(f" by the rule: {held.rule}", "remark")
        for path, field, entry, _ in self._lines:
            remark = "; ".join(filter(None, (field.describe(), field.unit, field.doc))) if field else ""
            yield Horizontal(_label(f" {path}", "name"), entry, _label(f" {remark}", "remark"))
        if not self._lines:
            yield Horizontal(_label(" hex" if self.as_hex else " content", "name"), self._whole)

    def on_mount(self) -> None:
        self.query(Input).first().focus()

    def _text(self) -> str:
        if self.as_hex:
            return f"hex:{''.join(self._whole.value.split())}"
        if not self._lines:
            return self._whole.value
        typed = {line.path: line.text for line in self._lines}
        if self.protocol and self.protocol.declared:
            return " ".join([self._type, *(f"{path[0]}={text}" for path, text in typed.items() if text)])
        return " ".join([self._type, *_words(self._values, (), typed)])

    def edit(self) -> str | None:
        return None if self._text() == self._original else self._text()


class _Line(NamedTuple):
    path: Path
    field: Field[Any] | None
    entry: Input
    is_text: bool

    @property
    def text(self) -> str:
        value = self.entry.value.strip()
        return quoted(value) if value and self.is_text and not value.startswith('"') else value


def _line(path: Path, values: dict[str, Any], field: Field[Any] | None) -> _Line:
    found = path.values(values)
    suggester = SuggestFromList(field.names.values() if field else ())
    entry = Input(format_value(found[0], field) if found else "", compact=True, suggester=suggester)
    return _Line(path, field, entry, field.kind == "text" if field else isinstance(found[0], str))


def _words(value: Any, place: tuple[Step, ...], typed: dict[Path, str]) -> Iterator[str]:
    """A map's or a list's entries in the text form, with what was typed in place of each plain value."""
    for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
        if (text := typed.get(Path((*place, step)))) is None:
            text = " ".join(_words(inner, (*place, step), typed))
            text = f"{{{text}}}" if isinstance(inner, dict) else f"[{text}]"
        if text:
            yield text if isinstance(step, int) else f"{step if step.isidentifier() else quoted(step)}={text}"


def _reading(data: bytes, form: FieldForm) -> str:
    """What the receiver would make of edited bytes."""
    pieces = form.protocol.decode([data], form.held.sender) if form.protocol else []
    texts = [format_message(piece) if isinstance(piece, Message) else "no message" for piece in pieces]
    return ": ".join(filter(None, (count_bytes(len(data)), ", ".join(texts))))


def _label(text: str, style: str) -> Label:
    return Label(Content(visible(text)), classes=style)


class BreakpointDialog(Dialog):
    """It goes on to the next held message, and closes when there is none."""

    HEADING = "Breakpoint"
    KEYS = (
        Key("enter", "forward", "forward"),
        Key("^d", "drop", "drop"),
        Key("^r", "rule off, forward all", "resume"),
        Key("^t", "hex", "hex"),
        Key("↑↓", "field", "app.focus_next"),
        Key("esc", "later", "close"),
    )
    BINDINGS = [
        Binding("enter", "forward", priority=True),
        Binding("ctrl+d", "drop", priority=True),
        Binding("ctrl+r", "resume"),
        Binding("ctrl+t", "hex"),
        Binding("down", "app.focus_next"),
        Binding("up", "app.focus_previous"),
    ]

    def __init__(self, remote: Remote, vocabulary: Vocabulary) -> None:
        super().__init__()
        self._remote = remote
        self._vocabulary = vocabulary
        self._hint = Hint()
        self._form: FieldForm | None = None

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
            await self._show(FieldForm(held, self._vocabulary.protocols.get(protocol or "")))

    async def _show(self, form: FieldForm) -> None:
        old, self._form = self._form, form
        if old:
            await old.remove()
        await self.query_one("#frame").mount(form, before=self._hint)
        self._check()

    async def action_hex(self) -> None:
        """Each form starts from the message as it was held."""
        if form := self._form:
            await self._show(FieldForm(form.held, form.protocol, as_hex=not form.as_hex))

    def on_input_changed(self) -> None:
        self._check()

    def _check(self) -> bool:
        """Show the message as edited, or what is wrong with it. True if it can be forwarded."""
        if self._form is None:
            return False
        try:
            if (edited := self._form.edit()) is not None:
                read_content(edited, self._form.protocol, self._vocabulary)
        except NetcordError as error:
            self._hint.object(reason(error))
            return False
        if edited and self._form.as_hex:
            edited = _reading(parse_hex(edited), self._form)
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
