"""Every key of the main screen: one table gives the bindings and the help."""

from __future__ import annotations

from textual.binding import Binding, BindingType

from analyzer.viewer import palette
from analyzer.viewer.panes.pane import Line

Section = tuple[tuple[str, str, dict[str, str]], ...]
"""The keys as they are shown, what they do, and the action of each. The panes bind the rest."""

SECTIONS: dict[str, Section] = {
    "Move": (
        ("↑ ↓ PgUp PgDn", "Select a message or a field (or j and k)", {}),
        ("Home End", "The first or the last; live, End follows the traffic", {}),
        ("Tab", "The next pane", {}),
        ("z g", "Fill the screen with this pane, or with the game", {"z": "zoom", "g": "zoom_game"}),
        (
            "< >",
            "Scroll the list sideways",
            {"less_than_sign,shift+left": "sideways(-1)", "greater_than_sign,shift+right": "sideways(1)"},
        ),
        (
            "{ }",
            "Make the list lower or higher",
            {"left_curly_bracket": "resize(-1)", "right_curly_bracket": "resize(1)"},
        ),
        (":", "Go to a frame, an event or a time", {"colon": "go_to"}),
        ("e E", "The next or the previous finding", {"e": "finding(1)", "E": "finding(-1)"}),
        (
            "/ n N",
            "Search for text or hex:bytes; the next; the previous",
            {"slash": "search", "n": "again(1)", "N": "again(-1)"},
        ),
    ),
    "Play": (
        ("Space", "Play or pause", {"space": "play"}),
        ("← →", "Step one event of this session", {"left": "step(-1)", "right": "step(1)"}),
        (
            "[ ]",
            "Skip five seconds",
            {"left_square_bracket": "skip(-5)", "right_square_bracket": "skip(5)"},
        ),
        ("0 … 9", "Go to that tenth of the match", {str(n): f"seek({n / 10})" for n in range(10)}),
        ("- +", "Slower or faster", {"minus": "speed(-1)", "plus,equals_sign": "speed(1)"}),
    ),
    "Show": (
        ("f", "Filter; Tab completes a name", {"f": "filter"}),
        ("Enter", "In the field tree: filter by this field's value", {}),
        ("s", "Follow this session alone, or all again", {"s": "only"}),
        ("u U", "Fold routine updates; list a carrier's routine controls", {"u": "fold", "U": "upkeep"}),
        ("Esc", "Stop searching, leave the zoom, or clear the filter", {"escape": "back"}),
        ("c C", "Copy the message as text, or as hex", {"c": "copy", "C": "copy_hex"}),
        ("w", "Save the listed events", {"w": "save"}),
        ("v", "The verdict", {"v": "verdict"}),
        ("b", "Where this session's bytes go", {"b": "bandwidth"}),
        ("l", "The log of warnings and notices", {"l": "notices"}),
        ("? q", "This help; quit", {"question_mark,f1": "help", "q": "app.quit"}),
    ),
}
PROXY: Section = (
    ("h", "Edit, forward or drop a held message", {"h": "held"}),
    ("i", "Compose a message and inject it", {"i": "compose"}),
    ("a", "Send the selected message again", {"a": "resend"}),
    ("L O", "A lag spike, or an outage", {"L": "trouble('lag')", "O": "trouble('outage')"}),
    ("r", "Add, switch off or remove rules, and see their hits", {"r": "rules"}),
)


def bindings(*sections: Section) -> list[BindingType]:
    return [Binding(key, action) for rows in sections for *_, keys in rows for key, action in keys.items()]


def help_lines(sections: dict[str, Section]) -> list[Line]:
    return [
        [(f" {'' if index else title:6}", palette.DIM), (f"{keys:15}", palette.KEY), (text, palette.PLAIN)]
        for title, rows in sections.items()
        for index, (keys, text, _) in enumerate(rows)
    ]
