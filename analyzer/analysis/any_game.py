"""The view of a game that declares none: whatever has a position, with labels and trails."""

from __future__ import annotations

import copy
import math
import re
import zlib
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from analyzer.analysis.entities import Identity
from analyzer.analysis.positions import Confidence, PositionFields, Sighting, Survey
from analyzer.languages.formatting import format_message
from dissectors.toolkit import Caption, Message, Picture, Shape, Side, Speaker, View, forget_oldest
from dissectors.toolkit.extras.picture import Colour, Form

WIDTH, HEIGHT, MARGIN = 160, 100, 8
THINGS = 2000
"""Past this many, the one that was seen longest ago is forgotten."""
FEATURED = 16
"""A group with more things than this has no labels and no trails."""
TRAIL_POINTS = 14
TRAIL_SECONDS = 0.1
FADE_SECONDS = 1.0
GONE_SECONDS = 3.0
"""A list may hold only what changed, so a thing that it leaves out fades before it goes."""
FEWEST_VECTORS = 3
"""How often numbers with no telling name must have moved, to be taken for a position."""
BARREN_MESSAGES = 32
"""After so many messages of a type with no position, name or id, only one in so many is looked into."""
LATEST_TYPES = 64
CAPTION_LENGTH = 200
COLOURS: tuple[Colour, ...] = ("cyan", "orange", "green", "pink", "yellow", "red", "white", "blue", "brown")
_FAREWELL = re.compile(r"(?i)le(ave|ft)$|remove|destroy|despawn|disconnect|delete")

Place = tuple[float, float, float]


class _Thing(NamedTuple):
    group: str
    identity: Identity | None
    label: str
    place: Place
    seen: float
    trail: tuple[Place, ...]
    trail_time: float
    serial: int


class _Layer:
    """The things of all named positions, or of one field that may be a position."""

    def __init__(self, confidence: Confidence, title: str = "") -> None:
        self.confidence = confidence
        self.title = title
        self.things: dict[Hashable, _Thing] = {}
        self.listed: dict[str, float] = {}
        """When each group was last sent."""
        self.moves = self.serial = 0
        self.least: Place = (math.inf,) * 3
        self.most: Place = (-math.inf,) * 3

    def copy(self) -> _Layer:
        twin = copy.copy(self)
        twin.things, twin.listed = dict(self.things), dict(self.listed)
        return twin

    def see(self, sighting: Sighting, label: str, time: float) -> None:
        group, own, point = sighting.group, sighting.identity, sighting.point
        key = (group, own, sighting.place or label) if own is None else (group, own)
        old = self.things.get(key)
        if old is None and own is not None:
            # A message about one thing, such as its arrival, is about the thing of that id in a list.
            for other in ("",) if group else self.listed:
                if old := self.things.pop((other, own), None):
                    key, group = (group or other, own), group or other
                    break
        if old is None and sum(value is not None for value in point) < 2:
            return
        before = old.place if old else (0.0, 0.0, 0.0)
        x, y, z = (last if value is None else value for value, last in zip(point, before, strict=True))
        trail, trail_time = (old.trail, old.trail_time) if old else ((), -math.inf)
        if old and (x, y, z) != before:
            self.moves += 1
            if time - trail_time >= TRAIL_SECONDS:
                trail, trail_time = (*trail[1 - TRAIL_POINTS :], before), time
        if not old or (x, y, z) != before:
            (left, top, near), (right, bottom, far) = self.least, self.most
            self.least = min(left, x), min(top, y), min(near, z)
            self.most = max(right, x), max(bottom, y), max(far, z)
        self.serial += old is None and own is not None
        serial = (
            old.serial if old else self.serial - 1 if own is not None else zlib.crc32(ascii(label).encode())
        )
        self.things.pop(key, None)
        self.things[key] = _Thing(group, own, label, (x, y, z), time, trail, trail_time, serial)
        forget_oldest(self.things, THINGS)

    def sweep(self, groups: set[str], time: float) -> None:
        """These groups have just been sent."""
        if len(self.listed) < LATEST_TYPES or groups <= self.listed.keys():
            self.listed.update(dict.fromkeys(groups, time))
        self.things = {
            key: thing
            for key, thing in self.things.items()
            if thing.group not in groups or time - thing.seen <= GONE_SECONDS * (thing.identity is not None)
        }


class AnyGame(View):
    """Until a position turns up, it lists the last message of each type from each side."""

    def __init__(self, wanted: Sequence[PositionFields] = (), *, draws: bool = True) -> None:
        self._wanted = wanted
        self._draws = draws
        self._latest: dict[tuple[Side, str], Message] = {}
        self._barren: Counter[tuple[Side, str]] = Counter()
        self._named = _Layer(Confidence.NAMED)
        self._vectors: dict[Hashable, _Layer] = {}
        self._names: dict[Identity, str] = {}

    def __deepcopy__(self, memo: Any) -> AnyGame:
        twin = copy.copy(self)
        twin._latest, twin._barren, twin._names = dict(self._latest), self._barren.copy(), dict(self._names)
        twin._named = self._named.copy()
        twin._vectors = {source: layer.copy() for source, layer in self._vectors.items()}
        return twin

    def apply(self, speaker: Speaker, message: Message, time: float) -> None:
        kind = speaker.side, message.type
        if len(self._latest) < LATEST_TYPES or kind in self._latest:
            self._latest[kind] = message
        barren = self._barren[kind] = self._barren[kind] + 1
        if not self._draws or (barren > BARREN_MESSAGES and barren % BARREN_MESSAGES):
            return
        survey = Survey(message.fields, self._wanted)
        if survey.sightings or survey.names or survey.subject is not None:
            self._barren[kind] = 0
        self._names.update(survey.names)
        forget_oldest(self._names, THINGS)
        if survey.subject is not None and _FAREWELL.search(message.type[-40:]):
            for layer in (self._named, *self._vectors.values()):
                for group in ("", *layer.listed):
                    if layer.things.pop((group, survey.subject), None):
                        break
            return
        listed: dict[_Layer, set[str]] = {}
        for sighting in survey.sightings:
            if its_layer := self._layer_for(sighting, message.type):
                its_layer.see(sighting, _label(sighting, speaker, message), time)
                if sighting.group:
                    listed.setdefault(its_layer, set()).add(sighting.group)
        for layer, groups in listed.items():
            layer.sweep(groups, time)

    def _layer_for(self, sighting: Sighting, type: str) -> _Layer | None:
        if sighting.confidence == Confidence.NAMED:
            return self._named
        source = type, sighting.source
        if source not in self._vectors and len(self._vectors) < LATEST_TYPES:
            self._vectors[source] = _Layer(sighting.confidence, f"{'.'.join(sighting.source)} in {type}")
        layer = self._vectors.get(source)
        if layer and sighting.confidence > layer.confidence:
            # With no schema, a list of one thing looks like no list.
            layer = self._vectors[source] = _Layer(sighting.confidence, layer.title)
        return layer if layer and sighting.confidence == layer.confidence else None

    def _shown(self) -> _Layer | None:
        if self._named.moves:
            return self._named
        moving = [layer for layer in self._vectors.values() if layer.moves >= FEWEST_VECTORS]
        best = max(moving, key=lambda layer: (layer.confidence, layer.moves), default=None)
        return best or (self._named if self._named.things else None)

    @property
    def has_positions(self) -> bool:
        return self._shown() is not None

    def picture(self) -> Picture:
        if (layer := self._shown()) is None:
            return Picture(0, 0, (), tuple(self._latest_messages()))
        frame = _Frame(layer.least, layer.most)
        sizes = Counter(thing.group for thing in layer.things.values())
        plain: list[Shape] = []
        trails: list[Shape] = []
        figures: list[Shape] = []
        inks = {group: COLOURS[-1 - index % 4] for index, group in enumerate(sorted(sizes))}
        moving = {
            thing.group for thing in layer.things.values() if thing.trail and thing.identity is not None
        }
        now = max((thing.seen for thing in layer.things.values()), default=0.0)
        is_alone = len(sizes) == 1
        for thing in sorted(layer.things.values(), key=lambda thing: thing.serial):
            is_faded = layer.listed.get(thing.group, thing.seen) - thing.seen > FADE_SECONDS
            if (
                not (thing.group or thing.trail)
                and thing.identity is None
                and now - thing.seen > GONE_SECONDS
            ):
                # It was a place where something happened, such as a spawn or a shot.
                continue
            is_few = sizes[thing.group] <= FEATURED
            if is_few and (
                is_alone or not thing.group or thing.group in moving or thing.identity in self._names
            ):
                colour = "grey" if is_faded else COLOURS[thing.serial % len(COLOURS)]
                label = (
                    thing.label if thing.identity is None else self._names.get(thing.identity, thing.label)
                )
                if thing.identity is not None or not thing.group:
                    trails += [frame.shape("dot", place, 2.5, colour) for place in thing.trail]
                figures.append(frame.shape("disc", thing.place, 4, colour)._replace(label=label[:24]))
            else:
                plain.append(frame.shape("box", thing.place, 1.2, "grey" if is_faded else inks[thing.group]))
        captions = [
            Caption(f"{group[:30]}: {count:,}", "white" if group in moving or is_alone else inks[group])
            for group, count in sorted(sizes.items())[:8]
            if group and not group.isdigit()
        ]
        captions.append(Caption(frame.extent, "grey"))
        if layer.title:
            captions.append(Caption(f"guessed from {layer.title[:60]}; --position names others", "grey"))
        return Picture(WIDTH, HEIGHT, (*plain, *trails, *figures), captions)

    def _latest_messages(self) -> Iterator[Caption]:
        if self._wanted:
            yield Caption("No message has had the fields that --position names.", "yellow")
        for (side, _), message in self._latest.items():
            text = f"{side} {format_message(message, short=True)}"[:CAPTION_LENGTH]
            yield Caption(text, "cyan" if side == "client" else "orange")


def _label(sighting: Sighting, speaker: Speaker, message: Message) -> str:
    if sighting.identity is not None:
        return str(sighting.identity).rpartition("/")[2][:12]
    if sighting.group:
        return ""
    if isinstance(sighting.place, str):
        return sighting.place
    return f"client {speaker.conn}" if speaker.side == "client" else message.type


class _Frame:
    """The two axes along which things have spread most, at one scale, as far as they have been."""

    def __init__(self, least: Place, most: Place) -> None:
        spreads = [high - low for low, high in zip(least, most, strict=True)]
        self._axes = sorted(sorted(range(3), key=lambda axis: -spreads[axis])[:2])
        # Round bounds keep the picture from shifting with every step outwards.
        step = 2.0 ** math.floor(math.log2(max(*spreads, 1e-6) / 4)) if any(spreads) else 1.0
        bounds = [
            (math.floor(least[axis] / step) * step, math.ceil(most[axis] / step) * step)
            for axis in self._axes
        ]
        (left, right), (top, bottom) = bounds
        self._middle = (left + right) / 2, (top + bottom) / 2
        self._scale = min(
            (WIDTH - 2 * MARGIN) / max(right - left, step), (HEIGHT - 2 * MARGIN) / max(bottom - top, step)
        )
        self.extent = "  ".join(
            f"{'xyz'[axis]} {arrow} {least[axis]:.5g} to {most[axis]:.5g}"
            for axis, arrow in zip(self._axes, "→↓", strict=True)
        )

    def shape(self, form: Form, place: Place, size: float, colour: Colour) -> Shape:
        x = (WIDTH - size) / 2 + (place[self._axes[0]] - self._middle[0]) * self._scale
        y = (HEIGHT - size) / 2 + (place[self._axes[1]] - self._middle[1]) * self._scale
        return Shape(form, x, y, size, size, colour)
