"""The main screen: the panes, and what each key does."""

from __future__ import annotations

from collections import Counter

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.screen import Screen

from analyzer.languages.formatting import format_message, format_type
from analyzer.output.describe import one_line
from analyzer.viewer import keys
from analyzer.viewer.browser import Browser
from analyzer.viewer.dialogs.bandwidth import BandwidthDialog
from analyzer.viewer.dialogs.dialog import TextDialog
from analyzer.viewer.dialogs.verdict import VerdictDialog
from analyzer.viewer.panes.bars import Key, KeyBar, Notice, StatusBar
from analyzer.viewer.panes.field_tree import FieldTree
from analyzer.viewer.panes.game import GamePane
from analyzer.viewer.panes.hex_dump import HexDump
from analyzer.viewer.panes.message_list import MessageList
from analyzer.viewer.panes.pane import Line, Pane, paragraph
from analyzer.viewer.panes.prompt import Prompt
from analyzer.viewer.places import Location
from analyzer.viewer.saving import check_name
from analyzer.viewer.search import wanted_bytes

EXAMPLE_ROWS = 200


class MainScreen(Screen[None]):
    BINDINGS = keys.bindings(*keys.SECTIONS.values())
    AUTO_FOCUS = "MessageList"
    HORIZONTAL_BREAKPOINTS = [(0, "narrow"), (120, "wide")]
    VERTICAL_BREAKPOINTS = [(0, "low"), (36, "high")]
    SECTIONS = keys.SECTIONS

    def __init__(self, browser: Browser, title: str) -> None:
        super().__init__()
        self.browser = browser
        self.status = StatusBar(browser, title)
        self.messages = MessageList(browser)
        self.fields = FieldTree(browser)
        self.bytes = HexDump(self.fields)
        self.game = GamePane(browser)
        self.filter = Prompt(
            "filter",
            "press f",
            self._check_filter,
            browser.history.vocabulary.complete,
            value=browser.filter.text,
            id="filter",
        )
        self.search = Prompt("search", "text, or hex:8200", _check_search, id="search")
        self.place = Prompt("go to", "a frame as 26, an event as #26, or a time as 2.5s", _check_place)
        self.file = Prompt("save to", "events.jsonl, or events.txt", check_name)
        self._occasional = (self.search, self.place, self.file)
        """The prompts that take the filter's place while they are typed in."""
        for prompt in self._occasional:
            prompt.add_class("occasional")
        self._list_share = 45
        self._example_for: int | None = None
        self._panes = (self.messages, self.fields, self.game, self.bytes)
        self._key_bar = KeyBar(self.shown_keys, kept=2)
        self._notice = Notice(browser)
        self._zoomed: Pane | None = None

    def compose(self) -> ComposeResult:
        yield self.status
        yield self.filter
        yield from self._occasional
        details = Vertical(self.fields, self.bytes, id="details")
        yield Vertical(self.messages, details, self.game, id="panes")
        yield self._key_bar
        yield self._notice

    @property
    def focus_chain(self) -> list[Pane]:  # type: ignore[override]
        """Tab leaves the prompts out, since there it completes."""
        return [self._zoomed] if self._zoomed else list(self._panes)

    def sync(self) -> None:
        for pane in (self.status, *self._panes, self._key_bar, self._notice):
            pane.sync()
        self._offer_example()

    def _offer_example(self) -> None:
        """The filter's hint comes from the capture's first messages, so that it matches something."""
        store = self.browser.store
        if self._example_for is not None and not self._example_for < min(store.end, EXAMPLE_ROWS):
            return
        self._example_for = store.end
        events = (store[row] for row in range(store.first, min(store.end, store.first + EXAMPLE_ROWS)))
        kinds = Counter((event.message.type, event.peer.side) for event in events if event.message)
        example = "from == client"
        for (type, side), _ in kinds.most_common(1):
            example = f"type == {format_type(type)} && from == {side}"
        self.filter.input.placeholder = f"press f, then for example: {example}"

    def on_moved(self) -> None:
        self.sync()

    def shown_keys(self) -> list[Key]:
        """The most useful first, since a narrow screen drops the later ones."""
        browser = self.browser
        return [
            Key("space", "pause" if browser.following or browser.playback.is_playing else "play", "play"),
            Key("f", "filter", "filter"),
            Key("/", "search", "search"),
            Key("e", "finding", "finding(1)"),
            Key("v", "verdict", "verdict"),
            Key("g", "panes" if self._zoomed is self.game else "game", "zoom_game"),
            Key("b", "bandwidth", "bandwidth"),
            Key(":", "go to", "go_to"),
            Key("w", "save", "save"),
            Key("u", "unfold" if browser.folded else "fold", "fold"),
            Key("←→", "step", "step(1)"),
            Key("-+", "speed", "speed(1)"),
            Key("s", "all sessions" if browser.only else "session", "only"),
            Key("c", "copy", "copy"),
            Key("tab", "pane", "app.focus_next"),
            Key("?", "help", "help"),
            Key("q", "quit", "app.quit"),
        ]

    def _check_filter(self, text: str) -> None:
        self.browser.history.parse(text)

    def on_prompt_accepted(self, event: Prompt.Accepted) -> None:
        if event.prompt is self.filter:
            self.browser.set_filter(self.browser.history.parse(event.text))
        elif event.prompt is self.place:
            self.browser.go_to(Location.parse(event.text))
        elif event.prompt is self.file:
            self.browser.save(event.text)
        elif event.text:
            self.browser.find(event.text, 1)
        self._leave_prompts()

    def on_field_tree_filter_wanted(self, event: FieldTree.FilterWanted) -> None:
        self.filter.set_text(event.text)
        self.action_filter()

    def on_descendant_blur(self) -> None:
        """The bar says what is in force, unless it is being typed in."""
        if self.focused not in (None, self.filter.input):
            self.filter.set_text(self.browser.filter.text)
        if self.focused is not None:
            self._show_prompt(next((one for one in self._occasional if one.input is self.focused), None))

    def _show_prompt(self, chosen: Prompt | None) -> None:
        self.set_class(chosen is not None, "asking")
        for prompt in self._occasional:
            prompt.set_class(prompt is chosen, "open")

    def _ask(self, prompt: Prompt) -> None:
        self._show_prompt(prompt)
        self.set_focus(prompt.input)
        prompt.input.select_all()

    def _leave_prompts(self) -> None:
        self.set_focus(self._zoomed or self.messages)

    def action_filter(self) -> None:
        self.set_focus(self.filter.input)

    def action_search(self) -> None:
        self._ask(self.search)

    def action_go_to(self) -> None:
        self._ask(self.place)

    def action_save(self) -> None:
        self._ask(self.file)

    def action_again(self, direction: int) -> None:
        text = self.search.input.value
        if text and self.search.review(final=True):
            self.browser.find(text, direction)
        else:
            self.action_search()

    def action_back(self) -> None:
        browser = self.browser
        if self.focused not in self._panes:
            self._leave_prompts()
        elif browser.search:
            browser.search = None
        elif self._zoomed:
            self._zoom(None)
        elif browser.filter.text:
            self.filter.set_text("")
            browser.set_filter(browser.history.parse(""))
        elif browser.only:
            browser.toggle_only()

    def action_zoom(self) -> None:
        self._zoom(None if self._zoomed else next((one for one in self._panes if one.has_focus), self.game))

    def action_zoom_game(self) -> None:
        self._zoom(None if self._zoomed is self.game else self.game)

    def _zoom(self, chosen: Pane | None) -> None:
        back_to = self.messages if self._zoomed is self.game else self._zoomed
        self._zoomed = chosen
        self.set_class(chosen is not None, "zoomed")
        for pane in self._panes:
            pane.display = chosen in (None, pane)
        self.query_one("#details").display = chosen in (None, self.fields, self.bytes)
        self.set_focus(chosen or back_to)

    def action_resize(self, steps: int) -> None:
        self._list_share = max(15, min(75, self._list_share + 10 * steps))
        self.query_one("#panes").styles.grid_rows = f"{self._list_share}% 1fr"

    def action_sideways(self, steps: int) -> None:
        self.messages.scroll_sideways(steps)

    def action_upkeep(self) -> None:
        self.browser.toggle_upkeep()

    def action_verdict(self) -> None:
        self.app.push_screen(VerdictDialog(self.browser.intake))

    def action_finding(self, direction: int) -> None:
        self.browser.next_finding(direction)

    def action_play(self) -> None:
        self.browser.play_or_pause()

    def action_step(self, steps: int) -> None:
        self.browser.step(steps)

    def action_skip(self, seconds: float) -> None:
        self.browser.skip(seconds)

    def action_seek(self, fraction: float) -> None:
        self.browser.seek(fraction)

    def action_speed(self, steps: int) -> None:
        self.browser.playback.change_speed(steps)

    def action_only(self) -> None:
        self.browser.toggle_only()

    def action_fold(self) -> None:
        self.browser.toggle_folding()

    def action_copy(self) -> None:
        if event := self.browser.event:
            bare = f"hex:{event.raw.hex()}" if event.kind == "data" else one_line(event)
            self._copy(format_message(event.message) if event.message else bare)

    def action_copy_hex(self) -> None:
        if (event := self.browser.event) and event.raw:
            self._copy(event.raw.hex())

    def _copy(self, text: str) -> None:
        self.app.copy_to_clipboard(text)
        self.browser.say(f"Copied {text if len(text) < 68 else text[:66] + '…'}")

    def action_help(self) -> None:
        self.app.push_screen(TextDialog("Keys", lambda width: keys.help_lines(self.SECTIONS)))

    def action_bandwidth(self) -> None:
        browser = self.browser
        if browser.session is None or browser.track is None:
            browser.say("Select a message of a game to see where its bytes go.")
        else:
            self.app.push_screen(BandwidthDialog(browser, browser.session, browser.track))

    def action_notices(self) -> None:
        notices = [*self.browser.notices, *self.browser.intake.summary] or ["There is nothing to tell."]

        def lines(width: int) -> list[Line]:
            return [line for text in notices for line in paragraph(text, width)]

        self.app.push_screen(TextDialog("Log", lines, at_end=True))


def _check_search(text: str) -> None:
    wanted_bytes(text)


def _check_place(text: str) -> None:
    Location.parse(text)
