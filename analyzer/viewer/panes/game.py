"""The match at the selected moment, with its scoreboard and a scrubber."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence

from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style
from textual import events
from textual.strip import Strip

from analyzer.analysis.match import Scene
from analyzer.languages.quoting import visible
from analyzer.output.style import LEVEL_MARKS
from analyzer.viewer import palette
from analyzer.viewer.browser import Browser
from analyzer.viewer.drawing import draw, scale_for
from analyzer.viewer.matches import SessionIndex
from analyzer.viewer.panes.pane import Line, Moved, Pane, strip, width_of
from dissectors.toolkit import Caption
from dissectors.toolkit.findings import LEVELS

CAPTION_GAP = "  "


class GamePane(Pane, can_focus=True):
    def __init__(self, browser: Browser) -> None:
        super().__init__()
        self.browser = browser
        self._made_for: tuple[SessionIndex, int, int, int] | None = None
        self._scenes: list[Strip] = []
        self._caption_lines = 0
        """The most that this match has needed, so that the picture doesn't jump as the words change."""
        self._bar = range(0)

    def draw(self, width: int, height: int) -> list[Strip]:
        browser, track = self.browser, self.browser.track
        if track is None or browser.session is None:
            self.entitle("Game")
            self._bar = range(0)
            text = "This is no part of a game." if browser.event else browser.waiting
            return _middle([_centred([(text, palette.DIM)], width)], width, height)
        self.entitle(f"Game · {track.protocol.name} · session {browser.session}")
        row = track.row_at(browser.row)
        if (track, width, height, row) != self._made_for:
            if not self._made_for or self._made_for[:3] != (track, width, height):
                self._caption_lines = 0
            self._made_for = (track, width, height, row)
            self._scenes = self._arrange(
                browser.history.matches.at(browser.session, row).scenes(), width, height - 1
            )
        return [*self._scenes, strip(self._scrubber(track, width), width)]

    def _arrange(self, scenes: list[Scene], width: int, height: int) -> list[Strip]:
        if len(scenes) == 1:
            return self._scene(scenes[0], width, height)
        first, second = scenes
        half, picture = (width - 1) // 2, first.picture
        if scale_for(picture, half, height - 4) <= scale_for(picture, width, height // 2 - 2):
            stacked = self._scene(first, width, height // 2) + self._scene(second, width, height // 2)
            return _middle(stacked, width, height)
        between = strip((), width - 2 * half)
        halves = zip(self._scene(first, half, height), self._scene(second, half, height), strict=True)
        return [Strip.join([left, between, right]) for left, right in halves]

    def _scene(self, scene: Scene, width: int, height: int) -> list[Strip]:
        picture = scene.picture
        lines = [_centred([(scene.title, palette.PROXY)], width)] if scene.title else []
        if not picture.width:
            lines += [strip([(one.text, _colour(one))], width) for one in picture.captions]
            return (lines + [strip((), width)] * height)[:height]
        captions = _flow(picture.captions, width)[: max(2, height // 4)]
        self._caption_lines = max(self._caption_lines, len(captions))
        captions += [[]] * (self._caption_lines - len(captions))
        for segments in draw(picture, width, height - len(lines) - len(captions)):
            margin = width - Segment.get_line_length(segments)
            lines.append(
                Strip.join([strip((), margin // 2), Strip(segments), strip((), margin - margin // 2)])
            )
        return _middle(lines + [_centred(line, width) for line in captions], width, height)

    def _scrubber(self, track: SessionIndex, width: int) -> Line:
        browser = self.browser
        start, now, end = browser.times(track)
        moving = browser.following or browser.playback.is_playing
        state = "live" if browser.following else f"{browser.playback.speed:g}×"
        left = f" {'▶' if moving else '‖'} {state:4} "
        total = _clock(end - start)
        right = f" {_clock(now - start):>{len(total)}}" + (f" / {total} " if width >= 50 else " ")
        self._bar = range(len(left), max(len(left), width - len(right)))
        cells = len(self._bar)
        span = (end - start) / max(1, cells) or 1.0
        knob = min(cells - 1, int((now - start) / span))
        line = [(left, palette.KEY)]
        for cell in range(cells):
            stop = start + (cell + 1) * span if cell < cells - 1 else float("inf")
            if cell == knob:
                line.append(("●", palette.STRONG))
            elif level := _worst_between(track, start + cell * span, stop):
                line.append((LEVEL_MARKS[level], palette.LEVELS[level]))
            else:
                line.append(("━", palette.KEY) if cell < knob else ("─", palette.FAINT))
        return [*line, (right, palette.DIM)]

    def on_mouse_down(self, event: events.MouseDown) -> None:
        if (place := event.get_content_offset(self)) is None or place.y != self.size.height - 1:
            return
        if place.x < self._bar.start:
            self.browser.play_or_pause()
            self.post_message(Moved())
        else:
            self.capture_mouse()
            self._scrub(place.x)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if self.app.mouse_captured is self:
            self._scrub(event.get_content_offset_capture(self).x)

    def on_mouse_up(self) -> None:
        self.release_mouse()

    def on_mouse_scroll_down(self) -> None:
        self.browser.step(1)
        self.post_message(Moved())

    def on_mouse_scroll_up(self) -> None:
        self.browser.step(-1)
        self.post_message(Moved())

    def _scrub(self, column: int) -> None:
        self.browser.seek((column - self._bar.start) / max(1, len(self._bar) - 1))
        self.post_message(Moved())


def _worst_between(track: SessionIndex, start: float, stop: float) -> str | None:
    for level in LEVELS:
        if (times := track.findings.get(level)) and bisect_left(times, start) < bisect_left(times, stop):
            return level
    return None


def _clock(seconds: float) -> str:
    minutes, tenths = divmod(round(max(0.0, seconds) * 10), 600)
    return f"{minutes}:{tenths / 10:04.1f}"


def _colour(caption: Caption) -> Style:
    return Style(color=palette.COLOURS.get(caption.colour, palette.TEXT))


def _flow(captions: Sequence[Caption], width: int) -> list[Line]:
    lines: list[Line] = []
    for caption in captions:
        text = visible(caption.text[:width])
        if lines and width_of(lines[-1]) + len(CAPTION_GAP) + cell_len(text) <= width:
            lines[-1].append((CAPTION_GAP + text, _colour(caption)))
        else:
            lines.append([(text, _colour(caption))])
    return lines


def _centred(line: Line, width: int) -> Strip:
    return strip([(" " * ((width - width_of(line)) // 2), palette.PLAIN), *line], width)


def _middle(lines: list[Strip], width: int, height: int) -> list[Strip]:
    blank = strip((), width)
    return ([blank] * ((height - len(lines)) // 2) + lines + [blank] * height)[:height]
