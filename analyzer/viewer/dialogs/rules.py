"""The proxy's rules with their hits, to be added to, switched off or removed while the game runs."""

from __future__ import annotations

from textual.app import ComposeResult
from textual.binding import Binding

from analyzer.languages.rules import parse_rule
from analyzer.languages.vocabulary import ACTIONS, Vocabulary
from analyzer.output.style import counted
from analyzer.viewer import palette
from analyzer.viewer.dialogs.dialog import Choices, Dialog
from analyzer.viewer.panes.bars import Key
from analyzer.viewer.panes.pane import Line
from analyzer.viewer.panes.prompt import Prompt, last_word, reason
from analyzer.viewer.remote import Remote
from dissectors.toolkit import NetcordError

MODIFIERS = ("if", "once", "every", "chance")


class RulesDialog(Dialog):
    HEADING = "Rules"
    KEYS = (
        Key("enter", "add", "add"),
        Key("↑↓", "select", "move(1)"),
        Key("^t", "switch on or off", "switch"),
        Key("^d", "remove", "remove"),
        Key("esc", "close", "close"),
    )
    BINDINGS = [
        Binding("up", "move(-1)"),
        Binding("down", "move(1)"),
        Binding("ctrl+t", "switch"),
        Binding("ctrl+d", "remove", priority=True),
    ]

    def __init__(self, remote: Remote, vocabulary: Vocabulary) -> None:
        super().__init__()
        self._remote = remote
        self._vocabulary = vocabulary
        self._choices = Choices(self._lines)
        self._prompt = Prompt("new rule", "hold once if from == server", self._check, self._complete)

    def contents(self) -> ComposeResult:
        yield self._choices
        yield self._prompt

    async def sync(self) -> None:
        self._choices.sync()

    def _lines(self) -> list[Line]:
        lines: list[Line] = [
            [
                (" [on] " if rule.enabled else " [off]", palette.KEY if rule.enabled else palette.DIM),
                (f"{counted(rule.hits, 'hit'):>13}  ", palette.PROXY if rule.hits else palette.DIM),
                (rule.text, palette.PLAIN if rule.enabled else palette.DIM),
            ]
            for rule in self._remote.standing.rules
        ]
        return lines or [[(" There are no rules, so the traffic passes as it is.", palette.DIM)]]

    def _check(self, text: str) -> str | None:
        return "; ".join(parse_rule(text, self._vocabulary).warnings) or None

    def _complete(self, text: str) -> list[str]:
        begun = last_word(text)
        words = text[: len(text) - len(begun)].lower().split()
        if "if" in words or (words[:1] == ["set"] and words[-1][-1] in "t,=+-*/("):
            return self._vocabulary.complete(text)
        return [word for word in (MODIFIERS if words else ACTIONS) if word.startswith(begun.lower())]

    def action_move(self, lines: int) -> None:
        self._choices.action_move(lines)

    def action_add(self) -> None:
        self._prompt.on_input_submitted()

    async def on_prompt_accepted(self, event: Prompt.Accepted) -> None:
        if await self._ask("add_rule", event.text):
            self._prompt.set_text("")

    async def on_choices_clicked(self, event: Choices.Clicked) -> None:
        if event.column <= len("[off]"):
            await self.action_switch()

    async def action_switch(self) -> None:
        for rule in self._remote.standing.rules[self._choices.cursor :][:1]:
            await self._ask("switch_rule", rule.number, not rule.enabled)

    async def action_remove(self) -> None:
        for rule in self._remote.standing.rules[self._choices.cursor :][:1]:
            await self._ask("remove_rule", rule.number)

    async def _ask(self, method: str, *arguments: object) -> bool:
        try:
            await self._remote.ask(method, *arguments)
        except NetcordError as error:
            self._prompt.hint.object(reason(error))
            return False
        await self.sync()
        return True
