"""A match's pictures over time, small enough to send.

A frame is one line of JSON, so that the page parses only those that it draws. It holds a scene for
each side that is shown: `[title, width, height, grid, captions, key, pieces]`. A piece is a shape, or
`[start, count]` for a run of the shapes that the same scene has in frame `key`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import orjson

from analyzer.analysis.match import Match, Scene
from analyzer.analysis.positions import PositionFields
from analyzer.languages.quoting import visible
from analyzer.sessions.events import Event
from dissectors.toolkit import Protocol, Shape

FRAME_SECONDS = 1 / 30
"""Routine updates are sampled this often."""
FOUND_FRAME_SECONDS = 1 / 16
"""A picture of positions that were found in the messages costs more, as it has trails."""
MOMENT_SECONDS = 0.001
"""Any other message gets a frame, which it shares only with what follows this soon."""
PIECES_PER_KEY = 16
"""A new key frame is due once the frames since the last have cost as much as this many would."""
TEXT_LENGTH = 200


class Film:
    def __init__(self, protocol: Protocol, positions: Sequence[PositionFields] = ()) -> None:
        self.match = Match(protocol, positions)
        self.times: list[float] = []
        self.reel = bytearray()
        """The frames. Kept apart, each would hold on to the whole of orjson's buffer."""
        self.rolling = False
        """While it is false, the match is followed and no frame is kept."""
        self._keys: dict[str | None, _Key] = {}
        self._time = self._due = -math.inf
        self._changed = False
        self._last = b""

    def add(self, event: Event) -> None:
        if event.message is None and event.proxy is None:
            return
        if event.time >= self._due:
            self.flush()
        self.match.add(event)
        self._time, self._changed = max(self._time, event.time), True
        is_routine = event.message and (event.message.is_routine() or self.match.has_found_positions)
        if event.findings or event.proxy or not is_routine:
            self._due = min(self._due, self._time + MOMENT_SECONDS)

    def keep_still(self) -> None:
        """Keep the picture as it stands, although the film isn't rolling yet."""
        self.rolling = True
        self.flush()
        self.rolling = False

    def flush(self) -> None:
        """Keep the picture as it stands, if it may have changed."""
        if self.rolling and self._changed:
            frame = orjson.dumps([self._encode(scene) for scene in self.match.scenes()], default=str)
            if frame != self._last:
                self.reel += b"\n" + frame if self.times else frame
                self.times.append(self._time)
                self._last = frame
        pause = FOUND_FRAME_SECONDS if self.match.has_found_positions else FRAME_SECONDS
        self._changed, self._due = False, self._time + pause

    def _encode(self, scene: Scene) -> list[Any]:
        picture, key = scene.picture, self._keys.get(scene.side)
        shapes = tuple(picture.shapes)
        pieces: Sequence[Shape | list[int]]
        if key is None or key.cost > PIECES_PER_KEY * len(shapes):
            key = self._keys[scene.side] = _Key(len(self.times), shapes)
            pieces = shapes
        else:
            pieces = key.pieces(shapes)
        digits = 4 - math.floor(math.log10(max(picture.width, picture.height) or 1))
        return [
            scene.title,
            float(picture.width),
            float(picture.height),
            picture.grid,
            [[visible(caption.text[:TEXT_LENGTH]), caption.colour] for caption in picture.captions],
            key.frame,
            [piece if isinstance(piece, list) else _shape(piece, digits) for piece in pieces],
        ]


class _Key:
    def __init__(self, frame: int, shapes: tuple[Shape, ...]) -> None:
        self.frame = frame
        self.shapes = shapes
        self.places = {shape: place for place, shape in enumerate(shapes)}
        self.cost = 0

    def pieces(self, shapes: tuple[Shape, ...]) -> list[Shape | list[int]]:
        pieces: list[Shape | list[int]] = []
        at = 0
        while at < len(shapes):
            start = self.places.get(shapes[at])
            count = 1 if start is None else _agreement(shapes, at, self.shapes, start)
            pieces.append(shapes[at] if start is None else [start, count])
            at += count
        self.cost += len(pieces)
        return pieces


def _agreement(one: tuple[Shape, ...], at: int, other: tuple[Shape, ...], start: int) -> int:
    """How many shapes are the same from these places on. Slices compare far faster than a loop."""
    most = min(len(one) - at, len(other) - start)
    count = step = 1
    while step := min(step, most - count):
        if one[at + count : at + count + step] == other[start + count : start + count + step]:
            count, step = count + step, step * 2
        else:
            most, step = count + step - 1, step // 2
    return count


def _shape(shape: Shape, digits: int) -> list[Any]:
    box = [round(value, digits) for value in (shape.x, shape.y, shape.width, shape.height)]
    extras = [shape.heading, visible(shape.label[:TEXT_LENGTH])] if shape.heading or shape.label else []
    return [shape.form, *box, shape.colour, *extras]
