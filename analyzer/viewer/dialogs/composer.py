"""Writing a message, and choosing whom to send it to."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from textual.app import ComposeResult
from textual.binding import Binding

from analyzer.languages.composing import read_content
from analyzer.languages.field_names import innermost
from analyzer.languages.formatting import format_message
from analyzer.languages.vocabulary import Vocabulary
from analyzer.proxy.injection import Injected, OpenConnection
from analyzer.sessions.events import Event
from analyzer.viewer import palette
from analyzer.viewer.dialogs.dialog import Choices, Dialog
from analyzer.viewer.panes.bars import Key
from analyzer.viewer.panes.pane import Line
from analyzer.viewer.panes.prompt import Prompt, last_word, reason
from analyzer.viewer.remote import Remote
from dissectors.toolkit import SIDES, NetcordError, Protocol, Side, count_bytes


def receipt(injected: Injected, to: Side) -> str:
    when = ", after the other side's message or with the next poll" if injected.is_waiting else ""
    verb = "Will send" if injected.is_waiting else "Sent"
    return f"{verb} {count_bytes(len(injected.raw))} to the {to} of connection {injected.conn}{when}."


def complete_message(text: str, protocols: Sequence[Protocol]) -> list[str]:
    """A type, then the fields that haven't been given, or an enum's names."""
    begun = last_word(text)
    before = text[: len(text) - len(begun)]
    classes = [message for protocol in protocols for message in protocol.messages]
    choices = [message.type for message in classes]
    if words := before.split():
        fields = {
            name: field
            for message in classes
            if message.type == words[0].upper()
            for name, field in message.declaration.visible.items()
        }
        choices = [f"{name}=" for name in fields if f" {name}=" not in before and before.endswith(" ")]
        if (assigned := re.search(r"(\w+)=$", words[-1][-200:])) and assigned[1] in fields:
            choices = list(innermost(fields[assigned[1]]).names.values())
    return [choice for choice in dict.fromkeys(choices) if choice.lower().startswith(begun.lower())]


class ComposerDialog(Dialog):
    """It starts from the selected message and its receiver."""

    HEADING = "Inject"
    KEYS = (
        Key("enter", "send", "send"),
        Key("↑↓", "receiver", "move(1)"),
        Key("^u", "clear", "clear"),
        Key("esc", "close", "close"),
    )
    BINDINGS = [Binding("up", "move(-1)"), Binding("down", "move(1)")]

    def __init__(
        self,
        remote: Remote,
        vocabulary: Vocabulary,
        connections: Sequence[OpenConnection],
        selected: Event | None,
        say: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._remote = remote
        self._vocabulary = vocabulary
        self._say = say
        self._targets = [(connection, side) for connection in connections for side in reversed(SIDES)]
        self._choices = Choices(lambda: [_describe(*target) for target in self._targets])
        for index, (connection, side) in enumerate(self._targets):
            if selected and (connection.conn, side) == (
                selected.channel.link.number,
                selected.peer.other.side,
            ):
                self._choices.cursor = index
        draft = format_message(selected.message) if selected and selected.message else ""
        self._prompt = Prompt(
            "message", "TYPE field=value …, JSON or hex", self._check, self._complete, value=draft
        )

    def contents(self) -> ComposeResult:
        yield self._choices
        yield self._prompt

    @property
    def _protocol(self) -> Protocol | None:
        return self._vocabulary.protocols.get(self._targets[self._choices.cursor][0].protocol or "")

    def _check(self, text: str) -> str:
        content = read_content(text, self._protocol, self._vocabulary)
        return (
            f"Enter sends {count_bytes(len(content))}."
            if isinstance(content, bytes)
            else f"Enter sends this {content.type or 'message'}."
        )

    def _complete(self, text: str) -> list[str]:
        return complete_message(
            text, [self._protocol] if self._protocol else [*self._vocabulary.protocols.values()]
        )

    def action_move(self, lines: int) -> None:
        self._choices.action_move(lines)
        self._prompt.review()

    def action_clear(self) -> None:
        self._prompt.set_text("")

    def action_send(self) -> None:
        self._prompt.on_input_submitted()

    async def on_prompt_accepted(self, event: Prompt.Accepted) -> None:
        connection, side = self._targets[self._choices.cursor]
        try:
            self._say(receipt(await self._remote.ask("inject", event.text, side, connection.conn), side))
        except NetcordError as error:
            self._prompt.hint.object(reason(error))
        else:
            self.action_close()


def _describe(connection: OpenConnection, side: Side) -> Line:
    return [
        (f" to the {side} ", palette.SIDES[side]),
        (f"{connection.client if side == 'client' else connection.server}  ", palette.PLAIN),
        (
            f"connection {connection.conn}, {connection.protocol or 'undecoded'} on {connection.transport}",
            palette.DIM,
        ),
    ]
