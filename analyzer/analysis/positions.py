"""Finding the things that have positions in a message, by the usual names or by those that the user gives."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from analyzer.analysis.entities import Identity, identity, is_keyed
from dissectors.toolkit import NetcordError

MOST_ITEMS = 500
"""How many of a list's or a map's things are looked at."""
FARTHEST = 1e9
LONGEST_ROW = 16
"""A longer list of plain values is no thing's row."""

_POSITION = re.compile(
    r"(?i:(?:.*_)?(?:pos|position|loc|location|origin|translation|coords?|coordinates))|p|.*Pos(ition)?"
)
_AXIS = re.compile(r"(?P<stem>|.*_|(?i:pos|position))(?P<axis>[xyzXYZ])|(?P<camel>.*[a-z])(?P<capital>[XYZ])")
_NO_PLACE = re.compile(
    r"(?i)(.*_)?([dvar]|vel(ocity)?|dir(ection)?|delta|speed|acc(el(eration)?)?|rot(ation)?|scale|size|aim|look"
    r"|axis|input|force|impulse|normal|offset|motion|facing|angle|angular|gravity|extents?|bounds|chunk)"
)
_NAMES = ("name", "username", "nickname", "nick", "label", "player_name", "playerName")

Point = tuple[float | None, ...]
"""Its x, y and z. Any that the message leaves out is None."""
Steps = tuple[str, ...]


class Confidence(IntEnum):
    VECTOR = 0
    """Numbers with no telling name, which may as well be a direction."""
    LISTED_VECTOR = 1
    """Such numbers in each of several things."""
    NAMED = 2


class Sighting(NamedTuple):
    group: str
    """The name of the list or map that holds the thing. It is empty for a thing on its own."""
    identity: Identity | None
    place: Hashable
    """What tells it from the others if it has no id: its index, or the name of its field."""
    point: Point
    confidence: Confidence
    source: Steps


class PositionFields(NamedTuple):
    """What one `--position` names. Each path is matched against the end of a value's path."""

    axes: tuple[Steps, ...]
    """One vector, or two or three numbers."""
    id_key: str | None

    @classmethod
    def parse(cls, text: str) -> PositionFields:
        words = [word.strip() for word in text.split(",")]
        ids = [_steps(word[3:]) for word in words if word.startswith("id=")]
        axes = tuple(_steps(word) for word in words if not word.startswith("id="))
        owners = {steps[:-1] for steps in axes} - {()}
        if not (1 <= len(axes) <= 3 and len(ids) <= 1 and len(owners) <= 1 and all((*axes, *ids))):
            raise NetcordError(
                f"--position can't be {text!r}: name a vector, or two or three numbers of one thing, and "
                "perhaps its id, as in players.px,players.py,id=slot"
            )
        owner = next(iter(owners), ())
        return cls(tuple((*owner, steps[-1]) for steps in axes), ids[0][-1] if ids else None)


def _steps(text: str) -> Steps:
    return tuple(step for step in re.split(r"""[.\[\]"']+""", text.strip()) if step and step != "*")


class _Owner(NamedTuple):
    """The thing that a value belongs to."""

    group: str = ""
    identity: Identity | None = None
    place: Hashable = None


class Survey:
    """What one message says of positions and names."""

    def __init__(self, fields: dict[str, Any], wanted: Sequence[PositionFields] = ()) -> None:
        self.sightings: list[Sighting] = []
        self.names: dict[Identity, str] = {}
        self.subject: Identity | None = None
        """The first id that it has outside any list."""
        self._wanted = wanted
        # A whole state says all that the changes beside it do.
        if isinstance(fields.get("state"), dict):
            self._visit(fields["state"], ("state",), _Owner(identity=identity(fields)))
        if not self.sightings:
            self._visit(fields, (), _Owner())

    def _visit(self, value: Any, path: Steps, owner: _Owner) -> None:
        name = path[-1] if path else ""
        if isinstance(value, dict):
            if path and is_keyed(name, value):
                for key, item in islice(value.items(), MOST_ITEMS):
                    self._thing(item, path, _Owner(name, key), is_row=False)
            else:
                self._thing(value, path, owner, is_row=False)
        elif name != "args" and _is_collection(value):
            for index, item in enumerate(value[:MOST_ITEMS]):
                inner = _Owner(name, None, (owner.identity, owner.place, index))
                if isinstance(item, dict):
                    self._thing(item, path, inner, is_row=False)
                else:
                    self._row(item, path, inner)
        else:
            self._row(value, path, owner)

    def _row(self, items: list[Any], path: Steps, owner: _Owner) -> None:
        if len(items) <= LONGEST_ROW:
            self._thing({str(index): item for index, item in enumerate(items)}, path, owner, is_row=True)

    def _thing(self, values: dict[str, Any], path: Steps, owner: _Owner, *, is_row: bool) -> None:
        if owner.identity is None:
            name = next((values[key] for key in _NAMES if isinstance(values.get(key), str)), None)
            own = identity(values)
            if own is None and owner.group:
                own = name if name or is_row else _leading_id(values)
            owner = owner._replace(identity=own)
            if self.subject is None and not owner.group:
                self.subject = own
        if owner.identity is not None:
            for key in _NAMES:
                if isinstance(name := values.get(key), str) and name:
                    self.names.setdefault(owner.identity, name)
        taken = (
            self._chosen(values, path, owner) if self._wanted else self._guess(values, path, owner, is_row)
        )
        for key, value in values.items():
            if isinstance(value, dict | list) and value and key not in taken:
                # An event's only argument is the message itself.
                is_whole = is_row and path == ("args",) and isinstance(value, dict)
                if is_whole or self._wanted or not _is_no_place(str(key)):
                    self._visit(value, () if is_whole else (*path, str(key)), owner)

    def _chosen(self, values: dict[str, Any], path: Steps, owner: _Owner) -> Iterable[str]:
        for axes, id_key in self._wanted:
            holder, keys = axes[0][:-1], [steps[-1] for steps in axes]
            if holder in ((), path[-len(holder) :], ("args", "0", *path)) and keys[0] in values:
                point = _vector(values[keys[0]] if len(keys) == 1 else [values.get(key) for key in keys])
                own = values.get(id_key) if id_key else None
                named = owner._replace(identity=own) if isinstance(own, int | str) else owner
                self._see(named, path, keys[0] if len(self._wanted) > 1 else "", point, Confidence.NAMED)
        return ()

    def _guess(self, values: dict[str, Any], path: Steps, owner: _Owner, is_row: bool) -> Iterable[str]:
        """Returns the keys of the values that were taken for vectors."""
        if not is_row:
            axes, vectors = _position_keys(tuple(values))
            for stem, keys in axes:
                numbers = tuple(_number(values[key]) if key else None for key in keys)
                self._see(owner, path, stem, numbers, Confidence.NAMED)
            for key in vectors:
                if point := _vector(values[key], is_sparse=True):
                    self._see(owner, path, "", point, Confidence.NAMED)
                    return (key,)
            if axes or not all(str(key).isdigit() for key in values):
                return ()
        confidence = Confidence.LISTED_VECTOR if owner.group else Confidence.VECTOR
        items = list(values.values())
        for key, item in values.items():
            if (isinstance(item, list) or (isinstance(item, dict) and _has_floats(item))) and (
                point := _vector(item)
            ):
                self._see(owner, (*path, key), "", point, confidence)
                return values
        floats = [item for item in items if type(item) is float]
        if is_row and owner.group and owner.identity is None and len(items) >= 2:
            has_id = len(items) > 2 and type(items[0]) in (int, str)
            owner = owner._replace(identity=items[0]) if has_id else owner
            self._see(owner, path, "", _vector(items[has_id : has_id + 2]), confidence)
        elif len(floats) >= 2 and (not is_row or path == ("args",)):
            if owner.identity is None and type(items[0]) is int:
                owner = owner._replace(identity=items[0])
            self._see(owner, path, "", _vector(floats[:2]), confidence)
        return ()

    def _see(
        self, owner: _Owner, path: Steps, stem: str, point: Point | None, confidence: Confidence
    ) -> None:
        if not point or len(self.sightings) >= 4 * MOST_ITEMS:
            return
        if stem:
            # `ball_x` is the ball's, whatever the id beside it.
            owner = _Owner(owner.group, None, stem if not owner.group else (*owner[1:], stem))
        elif owner.place is None and path and confidence == Confidence.NAMED and len(path[-1]) > 1:
            owner = owner._replace(place=None if path[-1] in ("data", "payload", "state") else path[-1])
        self.sightings.append(Sighting(*owner, point, confidence, path))


@lru_cache(maxsize=1024)
def _position_keys(keys: tuple[str, ...]) -> tuple[list[tuple[str, tuple[str | None, ...]]], list[str]]:
    """The keys of x, y and z by what precedes those letters, and the keys that may hold a whole position."""
    stems: dict[str, dict[str, str]] = {}
    short = [key for key in keys if isinstance(key, str) and len(key) <= 40]
    for key in short:
        if match := _AXIS.fullmatch(key):
            stem = (match["camel"] or match["stem"]).rstrip("_")
            if not _NO_PLACE.fullmatch(stem):
                stem = "" if stem.lower() in ("pos", "position") else stem
                stems.setdefault(stem, {})[(match["axis"] or match["capital"]).lower()] = key
    own = {"": stems[""]} if "" in stems else {stem: one for stem, one in stems.items() if len(one) > 1}
    axes = [(stem, tuple(map(found.get, "xyz"))) for stem, found in own.items()]
    return axes, [] if "" in stems else [key for key in short if _POSITION.fullmatch(key)]


def _is_no_place(key: str) -> bool:
    """A key of one letter, such as `d`, is as often an envelope as a direction."""
    return 1 < len(key) <= 40 and bool(_NO_PLACE.fullmatch(key))


def _is_collection(items: list[Any]) -> bool:
    first = items[0]
    if isinstance(first, list):
        return all(isinstance(item, list) for item in items[:MOST_ITEMS])
    return all(isinstance(item, dict) for item in items[:MOST_ITEMS])


def _leading_id(values: dict[str, Any]) -> int | None:
    """Where fields have only numbers for names, the first is usually the id."""
    return first if type(first := values.get("1")) is int else None


def _has_floats(values: dict[str, Any]) -> bool:
    return all(type(value) is float for value in values.values())


def _number(value: Any) -> float | None:
    # NaN fails the comparison too.
    return value if type(value) in (int, float) and abs(value) < FARTHEST else None


def _vector(value: Any, *, is_sparse: bool = False) -> Point | None:
    """In a map that `is_sparse`, a missing number is 0, which some formats don't send."""
    if isinstance(value, dict):
        lower = {str(key).lower(): item for key, item in islice(value.items(), 4)}
        for axes in ("xyz", "123"):
            if lower and lower.keys() <= set(axes) and (is_sparse or axes == "123" or len(lower) > 1):
                value = [lower.get(axis, 0) for axis in axes[: 2 + (axes[2] in lower)]]
    if not (isinstance(value, list) and 2 <= len(value) <= 3):
        return None
    point = tuple(map(_number, value))
    return None if None in point else (*point, None)[:3]
