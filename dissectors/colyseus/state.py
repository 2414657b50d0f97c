"""A room's state, as @colyseus/schema 3 and 5 send it.

The state is a graph of objects and collections, each with an id. A patch is a run of operations on the
current one, where the byte ff and an id make another current. The root has the id 0:

    80 04 00 00 00        set the root's field 0, a uint32, to 4
    ff 02  80 01 05       in the array with id 2, add at index 1 the object with id 5
    ff 05  80 2a 01       set that object's field 0, an int16, to 298
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dissectors.colyseus.scalars import Scalar, SchemaCursor
from dissectors.toolkit import Malformed, PastLimit

MAX_VALUES = 250_000
MAX_DEPTH = 24
_BYTES_IN_A_VALUE = 64
"""Long text counts as one value for this many bytes."""
_MAX_MOVES = 50_000_000
"""How many items of arrays one patch may have moved or searched."""

_ADD, _DELETE, _DELETE_AND_ADD, _DELETE_AND_MOVE = 0x80, 0x40, 0xC0, 0x60
_CLEAR, _REVERSE, _DELETE_BY_ID, _ADD_BY_ID = 10, 15, 33, 129
_SWITCH, _TYPE_ID = 0xFF, 0xD5


class Collection(NamedTuple):
    kind: str
    """`map`, `array`, or one that is shown as a list, such as `set`."""
    item: int | Scalar


Type = int | Scalar | Collection
"""A number stands for the class of that id."""
Classes = Mapping[int, Sequence[tuple[str, Type]]]
Steps = tuple[str | int, ...]


class Leaf:
    """A plain value, and where it lies in the message that brought it."""

    __slots__ = ("patch", "start", "stop", "type", "value")

    def __init__(self, cursor: SchemaCursor, type: Scalar, patch: int) -> None:
        self.type, self.patch, self.start = type, patch, cursor.position
        self.value = cursor.read(type)
        self.stop = cursor.position


class Node:
    __slots__ = ("has_nodes", "id", "items", "keys", "patch", "plain", "slots", "text_size", "type")

    def __init__(self, id: int, type: int | Collection) -> None:
        self.id, self.type = id, type
        self.slots: list[Node | Leaf | None] = []
        """An array's items. A removed one leaves a hole for as long as the array is current."""
        self.items: dict[Any, Node | Leaf] = {}
        """The children of anything else, by field name, by a map's key, or by index."""
        self.keys: dict[int, str] = {}
        """A map's keys, by the index that stands for each on the wire."""
        self.patch = -1
        """The number of the latest patch that touched it."""
        self.plain: Any = None
        """The value as plain data. Successive states share this while it is unchanged."""
        self.has_nodes = False
        self.text_size = 0


class RoomState:
    def __init__(self, classes: Classes, root: int, *, inserts: bool) -> None:
        """With `inserts`, an ADD anywhere in an array moves the later items up, as it does in schema 5."""
        self.plain: dict[str, Any] = {}
        self.leaves: list[tuple[Steps, Leaf]] = []
        """The plain values that the latest patch brought, with their places in the state."""
        self.skipped: str | None = None
        """Why some of the latest patch was passed over, as a real client would."""
        self._classes = classes
        self._inserts = inserts
        self._nodes = {0: Node(0, root)}
        self._patch = self._moves = self._count = 0

    def apply(self, cursor: SchemaCursor) -> None:
        """Raises Malformed or PastLimit."""
        self._patch, self._moves, self.skipped, self.leaves = self._patch + 1, 0, None, []
        if cursor.is_over:
            return
        root = node = self._nodes[0]
        try:
            while not cursor.is_over:
                if not cursor.skip(_SWITCH):
                    node.patch = self._patch
                    self._operate(node, cursor)
                    continue
                self._close_holes(node)
                if (id := cursor.count()) in self._nodes:
                    node = self._nodes[id]
                else:
                    self._skip(cursor, f"it changes the object with id {id}, which isn't in the state")
        finally:
            self._close_holes(node)
            # What can't be reached from the root has been removed, and its id may be used again.
            self._nodes, self._count = {}, 0
            self.plain = self._as_plain(root, (), [])

    def _operate(self, node: Node, cursor: SchemaCursor) -> None:
        operation = cursor.byte()
        if isinstance(node.type, int):
            fields, index = self._classes[node.type], operation & 0x3F
            if index >= len(fields):
                self._skip(cursor, f"it sets field {index} of a class that has {len(fields)}")
            else:
                self._put(node, *fields[index], operation & _DELETE_AND_ADD, cursor)
        elif operation == _CLEAR:
            node.slots, node.items, node.keys = [], {}, {}
        elif node.type.kind == "array":
            self._operate_on_array(node, node.type.item, operation, cursor)
        else:
            key: Any = cursor.count()
            if node.type.kind == "map":
                if operation & _ADD:
                    node.keys[key] = cursor.read("string")
                key = node.keys.pop(key, None) if operation == _DELETE else node.keys.get(key)
            self._put(node, key, node.type.item, operation, cursor)
            node.items.pop(None, None)

    def _put(self, node: Node, key: Any, type: Type, operation: int, cursor: SchemaCursor) -> None:
        if operation & _DELETE and operation != _DELETE_AND_ADD:
            node.items.pop(key, None)
        if operation != _DELETE and (value := self._value(type, operation, cursor)):
            node.items[key] = value

    def _operate_on_array(self, node: Node, type: Type, operation: int, cursor: SchemaCursor) -> None:
        slots = node.slots
        if operation == _REVERSE:
            self._charge(len(slots))
            slots.reverse()
            return
        index = cursor.count()
        if operation in (_DELETE_BY_ID, _ADD_BY_ID):
            known = self._nodes.get(index)
            index = slots.index(known) if known and known in slots else len(slots)
            self._charge(index if known else 0)
            if operation == _DELETE_BY_ID:
                slots[index : index + 1] = [None]
                return
        if index >= MAX_VALUES:
            raise PastLimit(f"an array has over {MAX_VALUES:,} items")
        self._charge(max(index - len(slots), 0))
        slots += [None] * (index + 1 - len(slots))
        previous = slots[index]
        if operation & _DELETE and operation != _DELETE_AND_ADD:
            slots[index] = None
        if operation == _DELETE or not (value := self._value(type, operation, cursor)):
            return
        is_same = value is previous or (
            isinstance(value, Leaf) and isinstance(previous, Leaf) and value.value == previous.value
        )
        if is_same and slots[index] is None:
            return
        if operation == _ADD and previous and not is_same and (self._inserts or not index):
            self._charge(len(slots) // 16)
            slots.insert(index, value)
        elif operation == _DELETE_AND_MOVE:
            self._charge(len(slots) // 16)
            slots[index : index + 2] = [value]
        else:
            slots[index] = value

    def _value(self, type: Type, operation: int, cursor: SchemaCursor) -> Node | Leaf | None:
        if not isinstance(type, int | Collection):
            return Leaf(cursor, type, self._patch)
        id = cursor.count()
        if isinstance(type, int):
            if not operation & _ADD:
                return self._nodes.get(id)
            if cursor.skip(_TYPE_ID) and (subclass := cursor.count()) in self._classes:
                type = subclass
        if id not in self._nodes:
            if len(self._nodes) >= MAX_VALUES:
                raise PastLimit(f"the state has over {MAX_VALUES:,} objects")
            self._nodes[id] = Node(id, type)
        return self._nodes[id]

    def _close_holes(self, node: Node) -> None:
        if node.slots and node.patch == self._patch:
            self._charge(len(node.slots))
            node.slots = list(filter(None, node.slots))

    def _charge(self, moves: int) -> None:
        self._moves += moves
        if self._moves > _MAX_MOVES:
            raise PastLimit("it rearranges arrays too often")

    def _skip(self, cursor: SchemaCursor, why: str) -> None:
        """Go on at the next switch to a known object."""
        self.skipped = self.skipped or why
        data, at = cursor.data, cursor.position
        while (at := data.find(_SWITCH, at)) >= 0:
            try:
                if SchemaCursor(data, at + 1).count() in self._nodes:
                    break
            except Malformed:
                pass
            at += 1
        cursor.position = at if at >= 0 else len(data)

    def _as_plain(self, node: Node, place: Steps, parents: list[Node]) -> Any:
        """A shared object counts once for each place, or a small message could stand for a huge state."""
        self._nodes[node.id] = node
        if node.patch == self._patch:
            leaves = (one for one in node.slots or node.items.values() if isinstance(one, Leaf))
            node.text_size = sum(one.stop - one.start for one in leaves) + sum(map(len, node.keys.values()))
        size = max(len(node.items), len(node.keys), len(node.slots), node.text_size // _BYTES_IN_A_VALUE)
        self._count += 1 + size
        if self._count > MAX_VALUES:
            raise PastLimit(f"the state has over {MAX_VALUES:,} values")
        if node.plain is not None and node.patch != self._patch and not node.has_nodes:
            return node.plain
        if len(place) >= MAX_DEPTH:
            raise PastLimit(f"the state nests over {MAX_DEPTH} levels deep")
        is_list = isinstance(node.type, Collection) and node.type.kind != "map"
        entries = enumerate(node.slots or node.items.values()) if is_list else node.items.items()
        values, node.has_nodes = {}, False
        parents.append(node)
        for key, item in entries:
            if isinstance(item, Node):
                # An object may refer back to one that holds it.
                values[key] = None if item in parents else self._as_plain(item, (*place, key), parents)
                node.has_nodes = True
            elif item:
                values[key] = item.value
                if item.patch == self._patch:
                    self.leaves.append(((*place, key), item))
        parents.pop()
        plain = list(values.values()) if is_list else values
        if node.patch == self._patch or plain != node.plain:
            node.plain = plain
        return node.plain


def changes(old: Any, new: Any) -> Any:
    """What differs, in the shape of the state. A list's items go by index, and what is gone is None."""
    if type(old) is not type(new) or not isinstance(new, dict | list):
        return new
    if isinstance(new, list):
        old, new = ({str(index): item for index, item in enumerate(one)} for one in (old, new))
    changed = {
        key: changes(old.get(key), value)
        for key, value in new.items()
        if key not in old or (value is not old[key] and value != old[key])
    }
    return changed | {key: None for key in old if key not in new}
