"""The viewer's colours."""

from __future__ import annotations

from rich.style import Style
from textual.theme import Theme

BACKGROUND = "#14161f"
PANEL = "#1f2333"
FRAME = "#3b4261"
ACCENT = "#7aa2f7"
TEXT = "#d5daf0"
FIELD = "#07080d"
"""The ground on which a game is played."""

COLOURS = {
    "grey": "#737a96",
    "blue": "#4a6cf7",
    "brown": "#a9744a",
    "green": "#6fd66f",
    "cyan": "#56d4e8",
    "pink": "#ff9ad5",
    "red": "#ff5c6c",
    "orange": "#ffa94d",
    "yellow": "#ffe04a",
    "white": "#f4f6ff",
}
"""Where a cell can't show them all, later ones win."""

PLAIN = Style(color=TEXT)
STRONG = Style(color=COLOURS["white"], bold=True)
DIM = Style(color="#8089ab")
FAINT = Style(color=FRAME)
KEY = Style(color=ACCENT, bold=True)
PROXY = Style(color=COLOURS["pink"])
LIT = Style(color=BACKGROUND, bgcolor=COLOURS["yellow"], bold=True)
SIDES = {"client": Style(color=COLOURS["cyan"]), "server": Style(color=COLOURS["orange"])}
LEVELS = {
    "error": Style(color=COLOURS["red"]),
    "warning": Style(color=COLOURS["yellow"]),
    "note": Style(color=ACCENT),
}
TYPES = tuple(
    Style(color=colour, bold=True)
    for colour in ("#7aa2f7", "#9ece6a", "#bb9af7", "#73daca", "#e0c080", "#89ddff", "#f0a8b8")
)
BAR = Style(bgcolor=PANEL)
ROW = Style(bgcolor=BACKGROUND)
CURSOR = Style(bgcolor="#2f4478")
IDLE_CURSOR = Style(bgcolor="#272d45")

THEME = Theme(
    name="netcord",
    primary=ACCENT,
    secondary=FRAME,
    accent=COLOURS["yellow"],
    error=COLOURS["red"],
    warning=COLOURS["yellow"],
    success=COLOURS["green"],
    foreground=TEXT,
    background=BACKGROUND,
    surface=PANEL,
    panel=PANEL,
    variables={"scrollbar": FRAME, "scrollbar-background": BACKGROUND},
)
